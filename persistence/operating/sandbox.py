"""What only a sandbox asks: what is unfinished, what comes next, and to forget its customers."""

from datetime import datetime

from sqlalchemy import ColumnElement, Connection, Table, func, select, text, update

from persistence.schema.columns import metadata
from persistence.schema.tables import (
    checkouts,
    entitlements,
    events,
    idempotency_keys,
    installation,
    operations,
)


def unfinished(
    db: Connection, now: datetime, *, may_bill: bool, deliverable: ColumnElement[bool]
) -> int:
    """One statement, so that work which passes from one table to the next is not missed."""
    is_due = _may_run(may_bill) & (operations.c.run_at <= now)
    # A delivery that has failed waits for real time, which the sandbox's clock does not move.
    is_first_try = events.c.last_error.is_(None) & events.c.next_attempt_at.is_not(None)
    is_on_its_way = is_first_try | (events.c.next_attempt_at <= func.now())
    renewing, waking, sending = (
        select(func.count()).where(wanted).scalar_subquery()
        for wanted in (
            is_due | operations.c.lease_until.is_not(None),
            entitlements.c.wake_at <= now,
            events.c.delivered_at.is_(None) & deliverable & is_on_its_way,
        )
    )
    return db.scalar(select(renewing + waking + sending)) or 0


def next_stop(db: Connection, until: datetime, *, may_bill: bool) -> datetime:
    """The first instant at which something is due, or `until` if that is sooner."""
    run_at = select(func.min(operations.c.run_at)).where(_may_run(may_bill)).scalar_subquery()
    wake_at = select(func.min(entitlements.c.wake_at)).scalar_subquery()
    instant: datetime = db.scalar(select(func.least(run_at, wake_at, until)))
    return instant


def _may_run(may_bill: bool) -> ColumnElement[bool]:
    return ~operations.c.held if may_bill else ~operations.c.held & ~operations.c.priced


def forget_customers(db: Connection) -> None:
    """TRUNCATE would write a new file for each index, which takes far longer than a few rows."""
    # The entitlement's row is the lock for all that belongs to it, so this waits for every writer.
    db.execute(text("LOCK TABLE entitlements IN EXCLUSIVE MODE"))
    db.execute(text("ALTER TABLE ledger DISABLE TRIGGER append_only"))  # Nobody else sees it off.
    deletes = (f"from_{each.name} AS (DELETE FROM {each.name})" for each in _customer_tables())
    db.execute(text(f"WITH {', '.join(deletes)} SELECT"))
    db.execute(text("SET CONSTRAINTS ALL IMMEDIATE"))
    db.execute(text("ALTER TABLE ledger ENABLE TRIGGER append_only"))
    db.execute(text("ALTER SEQUENCE entitlements_number_seq RESTART"))


def _customer_tables() -> list[Table]:
    found = [entitlements, idempotency_keys, checkouts]
    for table in metadata.sorted_tables:  # Each comes after those that it refers to.
        if table not in found and any(key.column.table in found for key in table.foreign_keys):
            found.append(table)
    return found


def put_clock(db: Connection, instant: datetime | None) -> None:
    """Forwards or back. None lets it run in real time."""
    db.execute(update(installation).values(frozen_at=instant))
