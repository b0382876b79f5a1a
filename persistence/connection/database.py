"""Connections, and telling a database that is away from a statement that is wrong."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NoReturn, cast
from uuid import UUID

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, exc

from persistence.connection.database_url import connection_parameters
from persistence.connection.link import Link
from persistence.connection.pipeline import Rows
from persistence.connection.revision import APPLICATION_NAME

# Small and fixed: no connection is held during a billing call, so 5 serve 64 threads.
POOL_SIZE = 5

# libpq would otherwise wait for minutes, or for ever, on a host that has gone silent.
_DEFAULTS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
    "application_name": APPLICATION_NAME,
}
# Among several hosts, this also picks the primary.
_ALWAYS = {"target_session_attrs": "read-write", "client_encoding": "UTF8"}
READ_ONLY = (
    "The database is a standby or is read-only: point RENEWALS_DATABASE_URL at the primary, "
    "or turn default_transaction_read_only off."
)
_TIMED_OUT = ("57014", "25P04")  # By statement_timeout, and by transaction_timeout.
_AWAY = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.IdleInTransactionSessionTimeout,
    psycopg.errors.ReadOnlySqlTransaction,
)


class Unavailable(Exception):
    """A server cannot be used right now. The message is fit to show, and holds no secret."""


def open_engine(url: str) -> Engine:
    """Connects only when first used, but raises Invalid at once for a wrong URL."""
    parameters = connection_parameters(url)
    engine = create_engine(
        URL.create("postgresql+psycopg", database=parameters.get("dbname")),
        pool_size=POOL_SIZE,
        max_overflow=0,
        pool_timeout=10,
        pool_use_lifo=True,
        hide_parameters=True,
        isolation_level="AUTOCOMMIT",  # `start_transaction` sends the BEGIN itself.
        connect_args=_DEFAULTS | parameters | _ALWAYS,
    )
    event.listen(engine, "do_connect", lambda _dialect, _record, _args, named: Link.open(named))
    return engine


def direct(db: Connection, statement: str, parameters: Mapping[str, object] | None = None) -> Rows:
    """For a statement that every renewal or request runs: prepared, and past SQLAlchemy's layer."""
    return pipelined(db, [statement], parameters)


def pipelined(
    db: Connection, statements: Sequence[str], parameters: Mapping[str, object] | None = None
) -> Rows:
    """As `direct`, with one round trip for them all. Returns the last one's rows."""
    driver = _driver(db)
    try:
        return driver.run(statements, parameters or {})
    except BaseException:
        if driver.closed:
            _drop_the_pool(db)
        raise


def is_behind_a_pooler(db: Connection) -> bool:
    return _driver(db).is_pooled


def refuse_read_only(db: Connection) -> NoReturn:
    _drop_the_pool(db)
    raise psycopg.errors.ReadOnlySqlTransaction(READ_ONLY)


def _drop_the_pool(db: Connection) -> None:
    """Once a rollback finds one connection closed, SQLAlchemy replaces all that are as old."""
    _driver(db).close()
    if not db.in_transaction():
        db.begin()  # Or the rollback would do nothing.
    with suppress(exc.DBAPIError):
        db.rollback()


def _driver(db: Connection) -> Link:
    return cast("Link", db.connection.driver_connection)


def id_array(ids: Iterable[UUID]) -> str:
    """For `direct`. Psycopg takes far longer to write out a list."""
    return "{" + ",".join([each.hex for each in ids]) + "}"


def driver_error(error: BaseException) -> BaseException:
    """Psycopg's own, if SQLAlchemy has wrapped it."""
    return getattr(error, "orig", None) or error


def is_short_fault(error: BaseException) -> bool:
    """A dropped connection, a deadlock, a restart: the same work may succeed a moment later."""
    cause = driver_error(error)
    if isinstance(cause, psycopg.errors.ProgramLimitExceeded) or is_lock_timeout(error):
        return False
    return isinstance(cause, (*_AWAY, exc.TimeoutError)) or is_timed_out(error)


def is_lock_timeout(error: BaseException) -> bool:
    return isinstance(driver_error(error), psycopg.errors.LockNotAvailable)


def is_timed_out(error: BaseException) -> bool:
    return getattr(driver_error(error), "sqlstate", None) in _TIMED_OUT


def is_read_only(error: BaseException) -> bool:
    cause = driver_error(error)
    refused_by_libpq = isinstance(cause, psycopg.OperationalError) and (
        "session is read-only" in first_line(cause)
    )
    return refused_by_libpq or isinstance(cause, psycopg.errors.ReadOnlySqlTransaction)


def is_forbidden(error: BaseException) -> bool:
    return isinstance(driver_error(error), psycopg.errors.InsufficientPrivilege)


def is_unmigrated(error: BaseException) -> bool:
    missing = (psycopg.errors.UndefinedTable, psycopg.errors.UndefinedColumn)
    return isinstance(driver_error(error), missing)


def first_line(error: BaseException) -> str:
    """Later lines of a database error can quote whole rows."""
    return str(driver_error(error)).strip().partition("\n")[0]
