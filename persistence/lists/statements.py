"""Reading statements."""

from collections.abc import Sequence
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, Numeric, case, cast, exists, func, literal_column, select, tuple_

from domain.errors import NotFound
from domain.model.records import Charge
from domain.model.states import UNANSWERED, BillKind, StatementStatus
from persistence import listing
from persistence.listing import AnyRow, Condition
from persistence.schema.columns import instant_in
from persistence.schema.tables import charges, entitlements, operations, statements, users
from persistence.subscriptions.records import columns

REQUESTED_BY = case(
    (operations.c.request["is_answered"].astext == "false", operations.c.request["by"].astext)
)
NEWEST_CHARGE = (charges.c.statement_id == statements.c.id) & (
    charges.c.number == statements.c.key_number
)
_UNANSWERED = charges.c.state.in_(UNANSWERED)
IS_INVOICED = _UNANSWERED & (charges.c.gateway == literal_column("'elsewhere'"))
_ASKED = exists().where(charges.c.statement_id == statements.c.id, _UNANSWERED)
_IS_UNKNOWN = _ASKED & statements.c.status.in_((StatementStatus.ERROR, StatementStatus.GENERATED))
BILL_KIND = case(
    (operations.c.pack.is_not(None), BillKind.PACK.value),
    (operations.c.upgrade.is_not(None), BillKind.UPGRADE.value),
    else_=BillKind.RENEWAL.value,
).label("bill_kind")
# An upgrade that is paid late starts a later period than its bill named.
BOUGHT = [
    case(
        (
            operations.c.upgrade["starts_a_period"].as_boolean(),
            instant_in(operations.c.upgrade, edge),
        ),
        else_=charges.c[edge],
    ).label(edge)
    for edge in ("starts_at", "ends_at")
]
_TOTAL = statements.c.purchase["total"]
_IN_CONTEXT = (
    select(
        statements,
        # A bill that was drawn up again as free goes on showing what it last asked for.
        func.coalesce(
            cast(_TOTAL["amount"].astext, Numeric) + statements.c.carried, charges.c.amount
        ).label("amount"),
        func.coalesce(_TOTAL["currency"].astext, charges.c.currency).label("currency"),
        *BOUGHT,
        (_UNANSWERED & ~IS_INVOICED).label("unanswered"),
        IS_INVOICED.label("is_invoiced"),
        *listing.CONTEXT,
        entitlements.c.status.label("entitlement_status"),
        operations.c.entitlement_id,
        operations.c.kind,
        operations.c.status.label("operation_status"),
        BILL_KIND,
        operations.c.failure_code,
        operations.c.failure_message,
        REQUESTED_BY.label("requested_by"),
        users.c.name.label("requested_by_name"),
    )
    .select_from(listing.in_context(statements.join(operations), operations))
    .join(charges, NEWEST_CHARGE)
    .outerjoin(users, users.c.id == REQUESTED_BY)
)
_NEWEST_FIRST = (statements.c.created_at.desc(), statements.c.id.desc())


def get(db: Connection, statement_id: UUID) -> AnyRow:
    row = db.execute(_IN_CONTEXT.where(statements.c.id == statement_id)).one_or_none()
    if row is None:
        raise NotFound("not_found", f"There is no bill {statement_id}.")
    return row


def charges_of(db: Connection, statement_ids: Sequence[UUID]) -> dict[UUID, list[Charge]]:
    """Each statement's keys, oldest first."""
    found: dict[UUID, list[Charge]] = {each: [] for each in statement_ids}
    query = select(*columns(Charge)).where(charges.c.statement_id.in_(statement_ids))
    for row in db.execute(query.order_by(charges.c.number)):
        found[row.statement_id].append(Charge(*row))
    return found


def page(
    db: Connection,
    status: StatementStatus | None,
    unanswered: bool | None,
    offset: int,
    limit: int,
    before: tuple[datetime, UUID] | None = None,
) -> tuple[Sequence[AnyRow], int]:
    conditions = _with_status(status)
    if unanswered is not None:
        conditions.append(_ASKED if unanswered else ~_ASKED)
    beyond = None if before is None else tuple_(statements.c.created_at, statements.c.id) < before
    return _page(db, conditions, offset, limit, beyond)


def page_unknown_first(
    db: Connection, status: StatementStatus | None, offset: int, limit: int, *, only_unknown: bool
) -> tuple[Sequence[AnyRow], int]:
    """Two lists end to end, since one order over both could use no index."""
    first, unknown = _page(db, [*_with_status(status), _IS_UNKNOWN], offset, limit)
    if only_unknown:
        return first, unknown
    offset, limit = max(0, offset - unknown), limit - len(first)
    rest, known = _page(db, [*_with_status(status), ~_IS_UNKNOWN], offset, limit)
    return [*first, *rest], unknown + known


def _with_status(status: StatementStatus | None) -> list[Condition]:
    return [] if status is None else [statements.c.status == status]


def _page(
    db: Connection,
    conditions: list[Condition],
    offset: int,
    limit: int,
    beyond: Condition | None = None,
) -> tuple[Sequence[AnyRow], int]:
    query = select(statements.c.id).where(*conditions).order_by(*_NEWEST_FIRST)
    ids, total = listing.page_of_ids(db, query, offset, limit, beyond)
    rows = db.execute(_IN_CONTEXT.where(statements.c.id.in_(ids)).order_by(*_NEWEST_FIRST))
    return rows.all(), total
