"""Run a job's plan on this machine's cores, with no database."""

import json
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any

from composize.jobs.compute import attempt
from composize.kinds.registry import Submission
from composize.plans.chunks import Ledger, Task
from composize.plans.inputs import InvalidInput, Problem
from composize.plans.records import Json
from composize.processes.child import Lost
from composize.processes.spares import Spares

_REST, _LONGEST_REST = 25, 0.5  # between runs of the plan: times its length, and in seconds


class _Run:
    def __init__(self, rows: bytes | None, processes: Spares) -> None:
        self._rows, self._processes = rows, processes
        self.over = threading.Event()

    def _watch(self) -> None:
        if self.over.is_set():
            raise Lost

    def output_of(self, task: Task) -> Any:
        rows = self._rows if task.needs_rows else None
        try:
            with self._processes.lent() as child:
                result = child.call(attempt, task, rows, watch=self._watch)
        except Lost:
            message = "A computing process stopped or crashed. It may have run out of memory."
            raise RuntimeError(message) from None
        if result.outcome == "refused":
            raise InvalidInput([Problem("", result.text)])
        if result.outcome != "done":
            raise RuntimeError(f"Part of this job failed: {result.text}.")
        return json.loads(result.text)


def _wait_for_some(running: list[Future[Any]], rest: float) -> None:
    """In short steps, because Ctrl-C cannot end a wait on Windows."""
    wait(running, rest, FIRST_EXCEPTION)
    while not wait(running, 0.2, FIRST_COMPLETED).done:
        pass


def compute(
    submission: Submission, processes: Spares, cores: int, on_progress: Callable[[float], None]
) -> Json:
    """The finished result that the service would store. Ctrl-C stops every process at once."""
    outputs: Json = {}
    running: dict[str, Future[Any]] = {}
    run, threads = _Run(submission.rows, processes), ThreadPoolExecutor(cores)
    try:
        while True:
            started, ledger = time.monotonic(), Ledger(outputs)
            result = submission.kind.plan(submission.inputs, ledger)
            if not ledger.missing:
                return submission.finished(result)
            for key, task in ledger.missing.items():
                if key not in running:
                    running[key] = threads.submit(run.output_of, task)
            rest = min(_REST * (time.monotonic() - started), _LONGEST_REST)
            on_progress(ledger.progress)
            _wait_for_some(list(running.values()), rest)
            for key in [key for key, future in running.items() if future.done()]:
                outputs[key] = running.pop(key).result()
    finally:
        run.over.set()
        threads.shutdown(cancel_futures=True)
