"""Connections, and telling a database that is away from a statement that is wrong."""

from collections.abc import Iterable, Mapping
from typing import Any, cast
from uuid import UUID

import psycopg
from sqlalchemy import Connection, Engine, create_engine, event, exc, make_url

# Small and fixed: no connection is held during a billing call, so 5 serve 64 threads.
POOL_SIZE = 5

# libpq would otherwise wait for minutes, or for ever, on a host that has gone silent.
_TIMEOUTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
    "application_name": "renewal-worker",
}
_AWAY = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.IdleInTransactionSessionTimeout,
    psycopg.errors.ReadOnlySqlTransaction,
)


class Unavailable(Exception):
    """A server cannot be used right now. The message is fit to show, and holds no secret."""


def open_engine(url: str) -> Engine:
    parsed = make_url(url).set(drivername="postgresql+psycopg")
    engine = create_engine(
        parsed,
        pool_size=POOL_SIZE,
        max_overflow=0,
        pool_timeout=10,
        pool_use_lifo=True,
        hide_parameters=True,
        isolation_level="AUTOCOMMIT",  # `start_transaction` sends the BEGIN itself.
        connect_args={k: v for k, v in _TIMEOUTS.items() if k not in parsed.query},
    )
    event.listen(engine, "connect", _prepare_only_when_direct)
    return engine


def _prepare_only_when_direct(connection: psycopg.Connection[Any], _record: object) -> None:
    """A pooler announces a made-up process id, and may lose prepared statements."""
    serving = connection.execute("SELECT pg_backend_pid()").fetchone()
    connection.rollback()
    if serving != (connection.info.backend_pid,):
        connection.prepare_threshold = None


def direct(
    db: Connection, statement: str, parameters: Mapping[str, object] | None = None
) -> psycopg.Cursor[Any]:
    """For the four statements of every renewal. SQLAlchemy's layer would add a third to each."""
    driver = cast("psycopg.Connection[Any]", db.connection.driver_connection)
    return driver.execute(statement, parameters)


def id_array(ids: Iterable[UUID]) -> str:
    """For `direct`. Psycopg takes far longer to find out how to send a list."""
    return "{" + ",".join([each.hex for each in ids]) + "}"


def driver_error(error: BaseException) -> BaseException:
    """Psycopg's own, if SQLAlchemy has wrapped it."""
    return getattr(error, "orig", None) or error


def is_short_fault(error: BaseException) -> bool:
    """A dropped connection, a deadlock, a restart: the same work may succeed a moment later."""
    cause = driver_error(error)
    if isinstance(cause, psycopg.errors.ProgramLimitExceeded) or is_lock_timeout(error):
        return False
    return isinstance(cause, (*_AWAY, exc.TimeoutError))


def is_lock_timeout(error: BaseException) -> bool:
    return isinstance(driver_error(error), psycopg.errors.LockNotAvailable)


def is_unmigrated(error: BaseException) -> bool:
    missing = (psycopg.errors.UndefinedTable, psycopg.errors.UndefinedColumn)
    return isinstance(driver_error(error), missing)


def first_line(error: BaseException) -> str:
    """Later lines of a database error can quote whole rows."""
    return str(driver_error(error)).strip().partition("\n")[0]
