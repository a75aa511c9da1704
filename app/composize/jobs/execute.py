"""Claim, run and store one chunk. Embedded and Celery workers both do it this way."""

import contextlib
import logging
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator

from composize.jobs.compute import Attempt, attempt
from composize.jobs.database import Unavailable
from composize.jobs.queue import ChunkQueue, Claim
from composize.plans.chunks import Task

logger = logging.getLogger(__name__)
_SAVE_ATTEMPTS = 20


def owner_name(pid: int | None = None) -> str:
    return f"{socket.gethostname()}:{pid or os.getpid()}"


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
    match result.outcome:
        case "done":
            queue.complete(claim, result.text)
        case "failed":
            queue.fail(claim, result.text)
        case "refused":
            queue.refuse(claim, result.text)
        case "interrupted":
            queue.hand_back(claim)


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
