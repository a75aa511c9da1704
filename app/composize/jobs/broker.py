"""Celery's part: waking workers.

A message carries nothing. A woken worker claims whichever chunk is next in the database, so a
message that is lost, repeated or late does no harm, and none needs to be redelivered.
"""

import logging
import threading
from typing import Any

from celery import Celery

from composize.jobs.queue import ChunkQueue

logger = logging.getLogger(__name__)

QUEUE = "composize"
WAKE = "composize.wake"
_DEPTH = 64  # the most messages kept waiting
_TIMEOUTS = {"socket_timeout": 3, "socket_connect_timeout": 3}  # a frozen Redis hangs without them


def celery_app(broker_url: str) -> Any:
    app = Celery("composize", broker=broker_url)
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        broker_transport_options=_TIMEOUTS,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_proc_alive_timeout=30,
    )
    return app


class CeleryDispatcher:
    """Keeps about one message in the broker for each pending chunk, from a thread of its own.

    No request ever waits on the broker, and a broker that lost its queue is simply topped up.
    """

    def __init__(self, queue: ChunkQueue, broker_url: str) -> None:
        self._queue, self._app = queue, celery_app(broker_url)
        self._wanted, self._stopping = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._reachable = True

    def _top_up(self, connection: Any) -> None:
        pending = min(self._queue.pending(), _DEPTH)
        if not pending:
            return
        connection.ensure_connection(max_retries=0)
        waiting = connection.default_channel.queue_declare(QUEUE).message_count
        for _ in range(pending - waiting):
            self._app.send_task(WAKE, connection=connection)
        if not self._reachable:
            logger.info("Waking workers again")
        self._reachable = True

    def _run(self) -> None:
        while not self._stopping.is_set():
            connection = self._app.connection_for_write()
            try:
                while not self._stopping.is_set():
                    self._wanted.clear()
                    self._top_up(connection)
                    self._wanted.wait(0.25)
            except Exception as error:  # the message could hold the broker's password
                if self._reachable:
                    logger.warning(
                        "Cannot wake workers (%s). Jobs are kept until that passes.",
                        type(error).__name__,
                    )
                self._reachable = False
                self._stopping.wait(0.5)
            finally:
                connection.collect(socket_timeout=1)

    def start(self) -> None:
        self._thread.start()

    def wait_until_ready(self) -> None:
        """Jobs can be accepted before any worker is up."""

    def wake(self) -> None:
        self._wanted.set()

    def live_workers(self) -> int:
        return self._queue.live_workers()

    def stop(self) -> None:
        self._stopping.set()
        self._wanted.set()
