"""Reading renewal operations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, case, func, or_, select, union_all

from domain.errors import NotFound
from domain.records import Attempt, Operation
from domain.states import UNANSWERED, OperationKind, OperationStatus
from persistence import listing
from persistence.listing import AnyRow, AnySelect, Condition, as_uuid, contains
from persistence.records import columns
from persistence.statements import NEWEST_CHARGE
from persistence.tables import attempts, charges, entitlements, operations, policies, statements


@dataclass(frozen=True, slots=True)
class OperationFilter:
    model_id: str | None = None
    plan_id: str | None = None
    entitlement_id: str | None = None
    status: OperationStatus | None = None
    operation_kind: OperationKind | None = None
    due_from_utc: datetime | None = None
    due_to_utc: datetime | None = None
    failure_code: str | None = None
    search: str | None = None
    owner_id: str | None = None


_column = operations.c
_UNANSWERED = charges.c.state.in_(UNANSWERED)
# A first attempt at the due time is no news.
_IS_RESCHEDULED = or_(
    _column.status == OperationStatus.FAILED, _column.starts_at.is_not(None), _UNANSWERED
)
_RESUMES_AT = entitlements.c.resumes_at
_NEXT_ATTEMPT_AT = case(
    (_column.run_at.is_(None) | (_column.held & _RESUMES_AT.is_(None)), None),
    (_column.held, func.greatest(_column.run_at, _RESUMES_AT)),
    (_IS_RESCHEDULED, _column.run_at),
)
_IN_CONTEXT = (
    select(
        *listing.without_plan(operations),
        *listing.CONTEXT,
        policies.c.key.label("policy_key"),
        policies.c.version.label("policy_version"),
        statements.c.id.label("statement_id"),
        _UNANSWERED.label("unanswered"),
        _NEXT_ATTEMPT_AT.label("next_attempt_at"),
    )
    .select_from(listing.in_context(operations, operations))
    .outerjoin(policies, policies.c.id == _column.policy_id)
    .outerjoin(statements, statements.c.operation_id == _column.id)
    .outerjoin(charges, NEWEST_CHARGE)
)
_NEWEST_FIRST = (_column.due_at.desc(), _column.id.desc())


def get(db: Connection, operation_id: UUID) -> AnyRow:
    row = db.execute(_IN_CONTEXT.where(_column.id == operation_id)).one_or_none()
    if row is None:
        raise NotFound("not_found", f"There is no renewal operation {operation_id}.")
    return row


def closed(db: Connection, operation_id: UUID) -> Operation:
    """An operation that a newer one has followed. It is for reading only."""
    row = get(db, operation_id)
    return Operation(*(getattr(row, column.name) for column in columns(Operation)))


def attempts_of(db: Connection, operation_id: UUID) -> list[Attempt]:
    query = select(*columns(Attempt)).where(attempts.c.operation_id == operation_id)
    return [Attempt(*row) for row in db.execute(query.order_by(attempts.c.number))]


def page(
    db: Connection, wanted: OperationFilter, offset: int, limit: int
) -> tuple[Sequence[AnyRow], int]:
    ids, total = listing.page_of_ids(db, _ids(wanted), offset, limit)
    return by_ids(db, ids), total


def by_ids(db: Connection, ids: Sequence[UUID]) -> Sequence[AnyRow]:
    return db.execute(_IN_CONTEXT.where(_column.id.in_(ids)).order_by(*_NEWEST_FIRST)).all()


def failed_ids(db: Connection, wanted: OperationFilter) -> list[UUID]:
    """What a bulk retry takes: the Failed among the matches, oldest first."""
    if wanted.status not in (None, OperationStatus.FAILED):
        return []
    return list(db.scalars(_ids(replace(wanted, status=OperationStatus.FAILED))))[::-1]


def _ids(wanted: OperationFilter) -> AnySelect:
    conditions = listing.was_in_catalog(operations, wanted.model_id, wanted.plan_id)
    conditions += listing.belongs_to(_column.entitlement_id, listing.owned_by(wanted.owner_id))
    if wanted.entitlement_id:
        conditions.append(_column.entitlement_id == as_uuid(wanted.entitlement_id))
    if wanted.status:
        conditions.append(_column.status == wanted.status)
    if wanted.operation_kind:
        conditions.append(_column.kind == wanted.operation_kind)
    if wanted.due_from_utc:
        conditions.append(_column.due_at >= wanted.due_from_utc)
    if wanted.due_to_utc:
        conditions.append(_column.due_at <= wanted.due_to_utc)
    if wanted.failure_code:
        conditions.append(_column.failure_code == wanted.failure_code)
    matching = select(_column.id, _column.due_at).where(*conditions)
    if search := (wanted.search or "").strip():
        found = union_all(*(matching.where(each) for each in _matches(search))).subquery()
    else:
        found = matching.subquery()
    return select(found.c.id).order_by(found.c.due_at.desc(), found.c.id.desc())


def _matches(search: str) -> list[Condition]:
    """Two that exclude each other. Each can use an index, where an OR of them could not."""
    texts = (_column.failure_code, _column.failure_message, _column.external_reference)
    has_text = or_(_column.failure_code.is_not(None), _column.external_reference.is_not(None))
    itself = has_text & or_(*(contains(column, search) for column in texts))
    if operation_id := as_uuid(search):
        itself |= _column.id == operation_id
    return [
        *listing.belongs_to(_column.entitlement_id, [listing.entitlement_matches(search)]),
        itself & ~listing.its_entitlement_matches(_column.entitlement_id, search),
    ]
