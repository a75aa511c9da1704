"""Why the database cannot be used, in words for users and for the log."""

import logging
import re
import time

logger = logging.getLogger(__name__)

_REPEAT_SECONDS = 60
OUT_OF_REACH = "The database is out of reach"
DISK_FULL = "The database's disk is full"
DISK_FAILED = "The database's disk is full, or has failed"
DAMAGED = "The database is damaged, and needs restoring from a backup"
NO_TABLES = "The database has no tables yet, which the server makes when it starts"
_READ_ONLY = "The database cannot be written to"
# By SQLite's name for the error, or by PostgreSQL's code.
_CAUSES = {
    "SQLITE_FULL|53100": DISK_FULL,
    "SQLITE_IOERR|58030": DISK_FAILED,
    "SQLITE_CORRUPT|SQLITE_NOTADB|XX00[12]": DAMAGED,
    "SQLITE_READONLY|25006|42501": _READ_ONLY,
    "SQLITE_ERROR no such table|42P01": NO_TABLES,
}
_logged: dict[str, float] = {}


class Unavailable(Exception):
    """The message is for anyone. `detail` can name hosts and accounts, and is for the operator."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"{cause}.")
        self.cause, self.detail = cause, f"{cause} ({detail})."

    def log(self) -> None:
        """Each cause once a minute, for as long as it lasts."""
        if time.monotonic() >= _logged.get(self.cause, 0):
            _logged[self.cause] = time.monotonic() + _REPEAT_SECONDS
            logger.error("%s", self.detail)


def outage_of(error: BaseException) -> Unavailable:
    """For a driver's error. Its first line holds neither a password nor a statement's values."""
    detail = str(error).partition("\n")[0]
    code = getattr(error, "sqlite_errorname", None) or getattr(error, "sqlstate", None)
    causes = (cause for start, cause in _CAUSES.items() if re.match(start, f"{code} {detail}"))
    return Unavailable(next(causes, OUT_OF_REACH), detail)
