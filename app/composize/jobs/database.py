"""A connection to SQLite or PostgreSQL, and the few places where they differ."""

import contextlib
import sqlite3
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from composize.settings import Settings

_MIGRATION_LOCK = 0x436F6D70
# The database is out of reach, or not yet migrated. Either passes.
Unavailable = (
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.ProgrammingError,
    sa.exc.TimeoutError,
)


def _configure_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    # secure_delete overwrites deleted pages, which is what removes patient rows from the file.
    for pragma in ("journal_mode=WAL", "synchronous=NORMAL", "secure_delete=ON", "foreign_keys=ON"):
        connection.execute(f"PRAGMA {pragma}")


def _url(settings: Settings) -> sa.URL:
    if not settings.database_url:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        return sa.URL.create("sqlite", database=str(settings.data_dir / "composize.sqlite3"))
    try:
        url = sa.make_url(settings.database_url)
    except sa.exc.ArgumentError:
        url = sa.URL.create("unreadable")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise ValueError("COMPOSIZE_DATABASE_URL must start with postgresql:// or sqlite:///.")
    return url


class Database:
    def __init__(self, settings: Settings, pooled: bool = True) -> None:
        url = _url(settings)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        options: dict[str, Any] = (
            {"pool_size": 8, "max_overflow": 24} if pooled else {"poolclass": sa.NullPool}
        )
        self.engine = sa.create_engine(
            url,
            connect_args={"timeout": 30} if self.is_sqlite else {"connect_timeout": 3},
            pool_pre_ping=not self.is_sqlite,
            hide_parameters=True,  # so that no error message can carry patient rows
            **options,
        )
        self._writer = threading.Lock() if self.is_sqlite else contextlib.nullcontext()
        if self.is_sqlite:
            sa.event.listen(self.engine, "connect", _configure_sqlite)

    @contextlib.contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """A transaction. SQLite gets one writer at a time."""
        with self._writer, self.engine.begin() as connection:
            yield connection

    def read(self, query: sa.Executable) -> list[Any]:
        with self.engine.connect() as connection:
            return list(connection.execute(query))

    def insert(self, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
        """An insert that can say what to do on conflict."""
        return sqlite.insert(table) if self.is_sqlite else postgresql.insert(table)

    def now(self) -> Any:
        """PostgreSQL's own clock, so that machines need not agree on the time."""
        if self.is_sqlite:
            return sa.literal(time.time())
        return sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)

    def scrub(self) -> None:
        """Empty SQLite's write-ahead log, which holds copies of deleted pages."""
        if self.is_sqlite:
            with self._writer, self.engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    def migrate(self) -> None:
        from alembic import command, config, util  # slow to import, and workers never migrate

        options = config.Config()
        location = str(Path(__file__).parent / "migrations")
        options.set_main_option("script_location", location.replace("%", "%%"))
        with self.writing() as connection:
            lock = (
                "BEGIN IMMEDIATE"
                if self.is_sqlite
                else f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"
            )
            connection.exec_driver_sql(lock)
            options.attributes["connection"] = connection
            try:
                command.upgrade(options, "head")
            except util.CommandError:
                raise ValueError(
                    "The database is from a newer release of Composize. Upgrade to open it."
                ) from None
