"""Run one chunk. Embedded and Celery workers both do it this way."""

import contextlib
import logging
import os
import socket
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from composize.jobs.database import Unavailable
from composize.jobs.queue import ChunkQueue, Claim
from composize.jobs.store import to_text
from composize.stats.simulate import TooManyEvents
from composize.studies.chunks import Task
from composize.studies.inputs import InvalidInput

logger = logging.getLogger(__name__)
_SAVE_ATTEMPTS = 20


class Attempt(NamedTuple):
    """`text` is the output as JSON, or else the reason."""

    outcome: Literal["done", "failed", "refused", "interrupted"]
    text: str = ""


def owner_name(pid: int | None = None) -> str:
    return f"{socket.gethostname()}:{pid or os.getpid()}"


def yield_to_pages() -> None:
    """Lower this process's priority, so that a server on the same machine stays responsive."""
    if hasattr(os, "nice"):
        os.nice(5)


def attempt(task: Task, rows: bytes | None) -> Attempt:
    try:
        return Attempt("done", to_text(task.run(rows)))
    except (InvalidInput, TooManyEvents) as error:
        return Attempt("refused", str(error))
    except Exception as error:
        # An exception's message can quote data, so for an upload only the code path is logged.
        trace = "".join(traceback.format_tb(error.__traceback__))
        detail = "" if task.needs_rows else f": {error}"
        logger.error("Chunk %s raised %s%s\n%s", task.function, type(error).__name__, detail, trace)
        return Attempt("failed", f"it raised {type(error).__name__}")


@contextlib.contextmanager
def _holding(queue: ChunkQueue, claim: Claim) -> Iterator[None]:
    released = threading.Event()

    def renew() -> None:
        while not released.wait(queue.lease_seconds / 4):
            with contextlib.suppress(*Unavailable):
                queue.renew(claim)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        released.set()


def _save(queue: ChunkQueue, claim: Claim, result: Attempt) -> None:
    if result.outcome == "interrupted":
        queue.hand_back(claim)
    else:
        {"done": queue.complete, "failed": queue.fail, "refused": queue.refuse}[result.outcome](
            claim, result.text
        )


def work_once(
    queue: ChunkQueue, owner: str, run: Callable[[Task, bytes | None], Attempt] = attempt
) -> bool:
    """Claim the most deserving chunk, run it and store the outcome. False if there was none.

    If the database stays out of reach, the lease runs out and another worker takes the chunk.
    """
    try:
        claim = queue.claim(owner)
        rows = queue.rows(claim.job_id) if claim and claim.task.needs_rows else None
    except Unavailable:
        return False
    if claim is None:
        return False
    if claim.task.needs_rows and rows is None:  # the job has just ended
        return True
    with _holding(queue, claim):
        result = run(claim.task, rows)
        if result.outcome == "failed":
            logger.warning(
                "Job %s: attempt %d at a chunk failed: %s",
                claim.job_id[:8],
                claim.attempt,
                result.text,
            )
        for _ in range(_SAVE_ATTEMPTS):
            with contextlib.suppress(*Unavailable):
                _save(queue, claim, result)
                break
            time.sleep(0.5)
    return True
