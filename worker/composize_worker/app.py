"""The Celery app and its one thin task."""

import contextlib
import functools
import logging
import os
from typing import Any

from celery import bootsteps, signals

from composize.jobs.broker import WAKE, celery_app
from composize.jobs.compute import prepare_to_compute
from composize.jobs.database import Database, Unavailable
from composize.jobs.execute import owner_name, work_once
from composize.jobs.queue import HEARTBEAT_SECONDS, ChunkQueue
from composize.settings import Settings

logger = logging.getLogger(__name__)


@functools.cache
def _queue(settings: Settings, pid: int) -> ChunkQueue:
    """One for each process, because connections must not cross a fork."""
    return ChunkQueue(Database(settings), settings.lease_seconds)


def _heartbeat(settings: Settings) -> type:
    queue, name = ChunkQueue(Database(settings, pooled=False), settings.lease_seconds), owner_name()

    def beat() -> None:
        with contextlib.suppress(*Unavailable):
            queue.announce(name)

    class Heartbeat(bootsteps.StartStopStep):
        """Tells the pages that a worker is there, for as long as it is connected to the broker."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        timer: Any = None

        def start(self, consumer: Any) -> None:
            beat()
            self.timer = consumer.timer.call_repeatedly(HEARTBEAT_SECONDS, beat)
            logger.info("Worker %s is ready, with %d processes", name, settings.workers)

        def stop(self, consumer: Any) -> None:
            if self.timer:
                self.timer.cancel()
            with contextlib.suppress(*Unavailable):
                queue.withdraw(name)

        shutdown = stop

    return Heartbeat


def run_worker(settings: Settings) -> int:
    """Work until stopped, and return the exit code."""
    assert settings.broker_url
    prepare_to_compute()
    app = celery_app(settings.broker_url)

    @app.task(name=WAKE)
    def wake() -> None:
        work_once(_queue(settings, os.getpid()), owner_name())

    app.steps["consumer"].add(_heartbeat(settings))
    signals.setup_logging.connect(lambda **_: None, weak=False)  # keep the product's own logging
    worker = app.Worker(
        hostname=owner_name(),
        concurrency=settings.workers,
        pool_cls="prefork",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)
