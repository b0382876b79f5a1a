"""The money that went back."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import Connection, select, text, update

from domain.model.records import Refund
from persistence.schema.tables import operations, refunds
from persistence.subscriptions.records import columns


def by_reference(db: Connection, reference: str) -> Refund | None:
    query = select(*columns(Refund)).where(refunds.c.external_reference == reference)
    row = db.execute(query).one_or_none()
    return Refund(*row) if row else None


def of_statements(db: Connection, statement_ids: Sequence[UUID]) -> dict[UUID, list[Refund]]:
    """Each statement's, oldest first."""
    found: dict[UUID, list[Refund]] = {each: [] for each in statement_ids}
    query = select(*columns(Refund)).where(refunds.c.statement_id.in_(statement_ids))
    for row in db.execute(query.order_by(refunds.c.refunded_at, refunds.c.id)):
        found[row.statement_id].append(Refund(*row))
    return found


def outdate_operation(db: Connection, operation_id: UUID) -> None:
    """Give it a new row version, so that a form which is sent twice records one refund."""
    db.execute(update(operations).filter_by(id=operation_id).values(row_version=text("DEFAULT")))
