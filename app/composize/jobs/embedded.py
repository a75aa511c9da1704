"""The default workers: child processes of the server.

Each child has a thread of its own that claims chunks for it, so a crash costs only the chunk that
caused it, and only the server writes to SQLite.
"""

import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from composize.jobs.compute import Attempt
from composize.jobs.execute import owner_name, work_once
from composize.jobs.queue import WORKER_LOST, ChunkQueue
from composize.plans.chunks import Task

logger = logging.getLogger(__name__)
_BROKEN_PIPE = (OSError, EOFError, ValueError, pickle.UnpicklingError)


class _Slot(threading.Thread):
    def __init__(self, queue: ChunkQueue, on_output: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self._queue, self._on_output = queue, on_output
        self._child: subprocess.Popen[bytes] | None = None
        self._stopping, self._spawning = threading.Event(), threading.Lock()
        self.wanted, self.ready = threading.Event(), threading.Event()

    def _receive(self) -> Any:
        assert self._child and self._child.stdout
        return pickle.load(self._child.stdout)

    def _compute(self, task: Task, rows: bytes | None) -> Attempt:
        assert self._child and self._child.stdin
        try:
            pickle.dump((task, rows), self._child.stdin)
            self._child.stdin.flush()
            return Attempt(*self._receive())
        except _BROKEN_PIPE:
            self._child.kill()
            self._child.wait()
            return (
                Attempt("interrupted")
                if self._stopping.is_set()
                else Attempt("failed", WORKER_LOST)
            )

    def _serve(self, child: subprocess.Popen[bytes]) -> None:
        self._receive()
        self.ready.set()
        while child.poll() is None and not self._stopping.is_set():
            self.wanted.clear()
            if work_once(self._queue, owner_name(child.pid), self._compute):
                self._on_output()
            else:
                self.wanted.wait(0.5)

    def run(self) -> None:
        command = [sys.executable, "-P", "-m", "composize.jobs.child"]
        while True:
            with self._spawning:
                if self._stopping.is_set():
                    return
                # In a group of its own, so that Ctrl-C reaches only the server, which then ends it.
                self._child = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    process_group=0 if os.name == "posix" else None,
                )
            with contextlib.suppress(*_BROKEN_PIPE), self._child as child:
                self._serve(child)
            self.ready.clear()
            if not self._stopping.wait(0.2):
                logger.warning(
                    "A worker process ended with code %s. Starting another.", self._child.returncode
                )

    def stop(self) -> None:
        with self._spawning:
            self._stopping.set()
            self.wanted.set()
            if self._child:
                self._child.kill()


class EmbeddedPool:
    def __init__(self, queue: ChunkQueue, size: int, on_output: Callable[[], None]) -> None:
        self._slots = [_Slot(queue, on_output) for _ in range(size)]

    def start(self) -> None:
        for slot in self._slots:
            slot.start()

    def wait_until_ready(self) -> None:
        for slot in self._slots:
            slot.ready.wait(60)

    def wake(self) -> None:
        for slot in self._slots:
            slot.wanted.set()

    def live_workers(self) -> int:
        """A child that has died is already being replaced."""
        return sum(slot.is_alive() for slot in self._slots)

    def stop(self) -> None:
        for slot in self._slots:
            slot.stop()
        for slot in self._slots:
            if slot.is_alive():
                slot.join(5)
