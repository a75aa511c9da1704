"""Tell the pages that a worker is there, and the log when it cannot be of use."""

import contextlib
import logging
import threading
import time

from composize.jobs.database import Database
from composize.jobs.execute import owner_name
from composize.jobs.outages import Unavailable
from composize.jobs.pool import Pool
from composize.jobs.queue import HEARTBEAT_SECONDS, ChunkQueue
from composize.version import ENGINE_VERSION

logger = logging.getLogger(__name__)
_SUSPICIOUS = 5  # calls in a row that found no job
_CALLED_IN_VAIN = (
    "A server keeps calling for workers, but %s has no job for engine %s. Give this worker the"
    " server's COMPOSIZE_DATABASE_URL, and the same release."
)


class Presence(threading.Thread):
    """A worker counts as alive while it has the database and a process that can compute."""

    def __init__(self, database: Database, queue: ChunkQueue, pool: Pool) -> None:
        super().__init__(daemon=True)
        self._database, self._queue, self._pool = database, queue, pool
        self._stopping = threading.Event()
        self._announced, self._in_vain = False, 0

    def wait_for_the_database(self) -> None:
        """A worker may start before the server has made it. The log says what is wrong."""
        while True:
            with contextlib.suppress(Unavailable):
                self._database.require_file()
                self._queue.has_jobs()
                return
            time.sleep(1)

    def wake(self) -> None:
        self._pool.wake()
        with contextlib.suppress(Unavailable):
            self._in_vain = 0 if self._queue.has_jobs() else self._in_vain + 1
            if self._in_vain % 60 == _SUSPICIOUS:
                logger.error(_CALLED_IN_VAIN, self._database.name, ENGINE_VERSION)

    def _beat(self) -> None:
        if not (processes := self._pool.live_workers()):
            return
        self._queue.announce(owner_name())
        if not self._announced:
            facts = (owner_name(), processes, self._database.name)
            logger.info("Worker %s is ready, with %d processes, on %s", *facts)
        self._announced = True

    def run(self) -> None:
        self._pool.wait_until_ready()
        while not self._stopping.is_set():
            with contextlib.suppress(Unavailable):
                self._beat()
            self._stopping.wait(HEARTBEAT_SECONDS)
        with contextlib.suppress(Unavailable):
            self._queue.withdraw(owner_name())

    def stop(self) -> None:
        self._stopping.set()
        if self.is_alive():
            self.join(2)
