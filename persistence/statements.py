"""Reading statements."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import Connection, select

from domain.errors import NotFound
from domain.states import StatementStatus
from persistence import listing
from persistence.listing import AnyRow
from persistence.tables import entitlements, operations, statements, users

_IN_CONTEXT = (
    select(
        statements,
        *listing.CONTEXT,
        entitlements.c.status.label("entitlement_status"),
        operations.c.entitlement_id,
        operations.c.kind,
        operations.c.failure_code,
        operations.c.failure_message,
        operations.c.requested_by,
        users.c.name.label("requested_by_name"),
    )
    .select_from(listing.ENTITLEMENTS_IN_CONTEXT)
    .join(operations, operations.c.entitlement_id == entitlements.c.id)
    .join(statements, statements.c.operation_id == operations.c.id)
    .outerjoin(users, users.c.id == operations.c.requested_by)
)
_NEWEST_FIRST = (statements.c.created_at.desc(), statements.c.id.desc())


def get(db: Connection, statement_id: UUID) -> AnyRow:
    row = db.execute(_IN_CONTEXT.where(statements.c.id == statement_id)).one_or_none()
    if row is None:
        raise NotFound("not_found", f"There is no statement {statement_id}.")
    return row


def page(
    db: Connection, status: StatementStatus | None, unanswered: bool | None, offset: int, limit: int
) -> tuple[Sequence[AnyRow], int]:
    query = select(statements.c.id).order_by(*_NEWEST_FIRST)
    if status is not None:
        query = query.where(statements.c.status == status)
    if unanswered is not None:
        query = query.where(statements.c.unanswered == unanswered)
    ids, total = listing.page_of_ids(db, query, offset, limit)
    rows = db.execute(_IN_CONTEXT.where(statements.c.id.in_(ids)).order_by(*_NEWEST_FIRST))
    return rows.all(), total
