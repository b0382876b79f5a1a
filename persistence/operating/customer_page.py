"""What the customer's page reads: the secret of its links, and when its buttons were pressed."""

from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, select, text

from persistence.schema.tables import (
    LEDGER_IS_A_STEP,
    entitlements,
    installation,
    ledger,
    operations,
)


@dataclass(frozen=True, slots=True)
class Step:
    """A try by the customer, or else a change of the payment method."""

    is_a_try: bool
    at: datetime
    period_number: int
    correlation_id: str
    failure_kind: str | None  # Of the bill that was tried.
    failure_code: str | None


def link_secret(db: Connection) -> bytes:
    secret: UUID = db.execute(select(installation.c.link_secret)).scalar_one()
    return secret.bytes


def addressee(db: Connection, entitlement_id: UUID) -> tuple[str | None, int | None] | None:
    """Its address, and how often that has changed. None if it is unknown or erased."""
    query = select(entitlements.c.email, entitlements.c.email_changes)
    row = db.execute(query.filter_by(id=entitlement_id, erased_at=None)).one_or_none()
    return (row.email, row.email_changes) if row else None


def entry_times(
    db: Connection, entitlement_id: UUID, reason_code: str, since: datetime
) -> list[datetime]:
    """Oldest first."""
    at = ledger.c.occurred_at
    query = select(at).filter_by(entitlement_id=entitlement_id, reason_code=reason_code)
    return list(db.scalars(query.where(at > since, text(LEDGER_IS_A_STEP)).order_by(at)))


def steps(db: Connection, entitlement_id: UUID, try_reason: str, since: datetime) -> list[Step]:
    """Oldest first."""
    is_a_try = ledger.c.reason_code.is_not_distinct_from(try_reason)
    query = (
        select(is_a_try, ledger.c.occurred_at, ledger.c.period_number, ledger.c.correlation_id)
        .add_columns(operations.c.failure_kind, operations.c.failure_code)
        .outerjoin_from(ledger, operations, operations.c.id == ledger.c.operation_id)
        .where(ledger.c.entitlement_id == entitlement_id, ledger.c.occurred_at > since)
        .where(text(LEDGER_IS_A_STEP))
    )
    return [Step(*row) for row in db.execute(query.order_by(ledger.c.sequence))]
