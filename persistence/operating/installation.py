"""The installation's one row: the switches, the sandbox clock, the last scan, the billing pace."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from uuid import UUID

from sqlalchemy import Connection, func, select, text, update

from domain.model.states import EventType
from persistence.connection.database import pipelined, refuse_read_only
from persistence.schema.tables import installation, plans

# The settings are local to the transaction, so they also hold behind a pooler.
_BEGIN = (
    "BEGIN ISOLATION LEVEL READ COMMITTED",
    """SELECT set_config('TimeZone', 'UTC', true), set_config('DateStyle', 'ISO', true),
              set_config('IntervalStyle', 'postgres', true), set_config('jit', 'off', true),
              set_config('extra_float_digits', '1', true)""",
)
_IS_READ_ONLY = "current_setting('transaction_read_only')::boolean"
_START_TRANSACTION = (
    *_BEGIN,
    # The idle limit frees the rows that a frozen worker has locked.
    """SELECT set_config('lock_timeout', '5s', true),
              set_config('idle_in_transaction_session_timeout', %(idle_ms)s, true)""",
    f"""SELECT frozen_at, clock_timestamp(), {_IS_READ_ONLY},
               (SELECT max(version_num) FROM alembic_version), event_types, mail_is_on
          FROM installation""",
)

_TAKE_TURN = """
    UPDATE installation
       SET next_call_at = greatest(next_call_at, clock_timestamp()) + :gap
     WHERE {wanted}
    RETURNING next_call_at - :gap - clock_timestamp()
"""
_IS_BILLED = "EXISTS (SELECT FROM operations WHERE id = ANY(:ids) AND priced AND run_at <= :now)"
_TAKE_BILLING_TURN = text(_TAKE_TURN.format(wanted=_IS_BILLED))
_TAKE_ANY_TURN = text(_TAKE_TURN.format(wanted="true"))


@dataclass(frozen=True, slots=True)
class Switches:
    """What is switched on, for every process. Each is a column; None means never set."""

    event_types: frozenset[str] | None
    mail_is_on: bool


@dataclass(frozen=True, slots=True)
class Start:
    frozen_at: datetime | None  # Business time, in a sandbox.
    database_now: datetime
    revision: str | None
    switches: Switches


def start_transaction(db: Connection, idle_limit: timedelta) -> Start:
    db.begin()  # Sends nothing, but makes SQLAlchemy commit or roll back.
    (row,) = pipelined(
        db, _START_TRANSACTION, {"idle_ms": round(idle_limit.total_seconds() * 1000)}
    )
    frozen_at, database_now, is_read_only, revision, event_types, mail_is_on = row
    if is_read_only:
        refuse_read_only(db)
    switches = Switches(None if event_types is None else frozenset(event_types), mail_is_on)
    return Start(frozen_at, database_now, revision, switches)


def wait_only_briefly_for_locks(db: Connection) -> None:
    """Long enough for a command that holds the row to commit."""
    db.execute(text("SET LOCAL lock_timeout = '50ms'"))


def set_event_types(db: Connection, types: frozenset[EventType]) -> None:
    db.execute(update(installation).values(event_types=sorted(each.value for each in types)))


def switch_mail(db: Connection, *, on: bool) -> None:
    db.execute(update(installation).values(mail_is_on=on))


def set_least_bills(db: Connection, least_bills: dict[str, Decimal]) -> None:
    document = {currency: f"{amount:f}" for currency, amount in least_bills.items()}
    if document != (db.scalar(select(installation.c.least_bills)) or {}):
        db.execute(update(installation).values(least_bills=document))
        # That puts each stored expectation out of date, so the scan works it out again.
        db.execute(update(plans).values(version=plans.c.version + 1))


def start_without_tables(db: Connection) -> None:
    """Start a transaction in a database that may not be migrated."""
    db.begin()
    ((is_read_only,),) = pipelined(db, [*_BEGIN, f"SELECT {_IS_READ_ONLY}"])
    if is_read_only:
        refuse_read_only(db)


def real_time(db: Connection) -> datetime:
    instant: datetime = db.scalar(select(func.clock_timestamp()))
    return instant


def is_sandbox(db: Connection) -> bool:
    return bool(db.scalar(select(installation.c.sandbox)))


def make_sandbox(db: Connection) -> None:
    db.execute(update(installation).values(sandbox=True))


def is_demo(db: Connection) -> bool:
    return bool(db.scalar(select(installation.c.demo)))


def make_demo(db: Connection) -> None:
    db.execute(update(installation).values(demo=True))


def freeze(db: Connection, instant: datetime) -> bool:
    """False if that would move the clock back."""
    forward = func.coalesce(installation.c.frozen_at, instant) <= instant
    return db.execute(update(installation).where(forward).values(frozen_at=instant)).rowcount == 1


def record_scan(db: Connection) -> None:
    db.execute(update(installation).values(last_scan_at=func.clock_timestamp()))


def take_turn(db: Connection, gap: timedelta) -> timedelta:
    """How long to wait before one more request. The turn after it comes `gap` later."""
    wait: timedelta = db.scalar(_TAKE_ANY_TURN, {"gap": gap})
    return max(wait, timedelta(0))


def take_billing_turn(db: Connection, ids: list[UUID], now: datetime, gap: timedelta) -> timedelta:
    """How long to wait before calling billing. Free or finished operations take no turn."""
    wait = db.scalar(_TAKE_BILLING_TURN, {"ids": ids, "now": now, "gap": gap})
    return max(wait or timedelta(0), timedelta(0))
