"""A connection to PostgreSQL that gives up on a silent server."""

import time
from collections.abc import Generator
from typing import Any

import psycopg

SILENT_SECONDS = 5


def _impatient(steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
    """The driver's steps of one exchange. Each is told whether the socket became ready."""
    try:
        wanted, heard = next(steps), time.monotonic()
        while True:
            if ready := (yield wanted):
                heard = time.monotonic()
            elif time.monotonic() > heard + SILENT_SECONDS:
                raise TimeoutError
            wanted = steps.send(ready)
    except StopIteration as end:
        return end.value


class ImpatientConnection(psycopg.Connection[Any]):
    """A frozen PostgreSQL keeps its sockets open, and can enforce no timeout of its own."""

    def wait(self, gen: Any, *options: Any, **named: Any) -> Any:
        try:
            return super().wait(_impatient(gen), *options, **named)
        except TimeoutError:
            self.pgconn.finish()
            raise psycopg.OperationalError(f"no answer in {SILENT_SECONDS} seconds") from None
