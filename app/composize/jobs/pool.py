"""The computing processes of a server, or of a Celery worker.

Each child has a thread of its own that claims chunks for it, so a crash costs only the chunk that
caused it, and no child touches the database.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

from composize.jobs import COMPUTING
from composize.jobs.execute import work_once
from composize.jobs.queue import ChunkQueue
from composize.processes.child import CannotStart, Child

logger = logging.getLogger(__name__)
_LONGEST_PAUSE = 30.0  # between attempts to start a child
_STOP_SECONDS = 3.0


class _Slot(threading.Thread):
    def __init__(self, queue: ChunkQueue, on_output: Callable[[], None], idle: float) -> None:
        super().__init__(daemon=True)
        self._queue, self._on_output, self._idle = queue, on_output, idle
        self._child: Child | None = None
        self._stopping, self._spawning = threading.Event(), threading.Lock()
        self.wanted, self.tried = threading.Event(), threading.Event()
        self.working = False  # a child that has died counts, until its replacement fails to start

    def _serve(self) -> None:
        with self._spawning:
            if self._stopping.is_set():
                return
            self._child = Child(COMPUTING)
        with contextlib.closing(self._child) as child:
            child.wait_until_ready()
            self.working = True
            self.tried.set()
            while child.exit_code is None and not self._stopping.is_set():
                self.wanted.clear()
                if work_once(self._queue, child, self._stopping):
                    self._on_output()
                else:
                    self.wanted.wait(self._idle)
        if not self._stopping.is_set():
            logger.info("A worker process ended with code %s. Starting another.", child.exit_code)

    def run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            try:
                self._serve()
                pause = 0.0
            except Exception as error:
                self.working, pause = False, min(max(2 * pause, 1), _LONGEST_PAUSE)
                self.tried.set()
                if not self._stopping.is_set():
                    message = "A worker process cannot run. %s Trying again in %.0f s."
                    logger.error(message, error, pause, exc_info=type(error) is not CannotStart)

    def stop(self) -> None:
        with self._spawning:
            self._stopping.set()
            self.wanted.set()
            if self._child:
                self._child.kill()


class Pool:
    def __init__(
        self,
        queue: ChunkQueue,
        size: int,
        idle: float,
        on_output: Callable[[], None] = lambda: None,
    ) -> None:
        """A process that nobody wakes looks for work every `idle` seconds."""
        self._slots = [_Slot(queue, on_output, idle) for _ in range(size)]

    def start(self) -> None:
        for slot in self._slots:
            slot.start()

    def wait_until_ready(self) -> None:
        """Or until they have failed to start, or for a minute."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not all(s.tried.is_set() for s in self._slots):
            time.sleep(0.02)  # unlike a wait on an event, Ctrl-C can end this on Windows

    def wake(self) -> None:
        for slot in self._slots:
            slot.wanted.set()

    def live_workers(self) -> int:
        return sum(slot.working for slot in self._slots)

    def stop(self) -> None:
        """Chunks under way are handed back, if the database answers in time."""
        for slot in self._slots:
            slot.stop()
        deadline = time.monotonic() + _STOP_SECONDS
        for slot in filter(_Slot.is_alive, self._slots):
            slot.join(max(deadline - time.monotonic(), 0))
