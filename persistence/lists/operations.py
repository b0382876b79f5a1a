"""Reading renewal operations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum
from uuid import UUID

from sqlalchemy import (
    Boolean,
    Connection,
    Text,
    Uuid,
    case,
    func,
    literal_column,
    or_,
    select,
    text,
    union_all,
)

from domain.errors import NotFound
from domain.model.records import Attempt, Operation
from domain.model.states import UNANSWERED, FailureKind, OperationKind, OperationStatus
from persistence import listing
from persistence.listing import AnyRow, AnySelect, Condition, as_uuid, contains
from persistence.lists.statements import BILL_KIND, IS_INVOICED, NEWEST_CHARGE, REQUESTED_BY
from persistence.reports import health, money
from persistence.schema.columns import instant_in
from persistence.schema.tables import (
    attempts,
    charges,
    entitlements,
    operations,
    policies,
    statements,
)
from persistence.subscriptions.records import columns, from_row


class Group(StrEnum):
    """Operations by what they mean to an operator. Health counts the same rows."""

    ATTENTION = "attention"
    FAILING = "failing"
    OUTAGE = "outage"
    LAPSED = "lapsed"
    OVERDUE = "overdue"
    COMING = "coming"
    UNPAID = "unpaid"
    PAID_AFTER_CANCEL = "paid-after-cancel"


class Order(StrEnum):
    OLDEST = "oldest"
    NEWEST = "newest"
    CUSTOMER = "customer"
    AMOUNT = "amount"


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
    correlation_id: str | None = None
    group: tuple[Group, datetime] | None = None  # As it stands at that time.


_column = operations.c
_FAILED = _column.status == OperationStatus.FAILED
_LAPSED = literal_column(health.HAS_LAPSED, Boolean)
_UNANSWERED = charges.c.state.in_(UNANSWERED)
_STARTS_AT = instant_in(_column.request, "starts_at")
_CORRELATION_ID = _column.request["correlation_id"].astext
# Worded as in the index operations_with_text.
_REFERENCE = literal_column("(operations.request ->> 'external_reference')", Text)
# A first attempt at the due time is no news.
_IS_RESCHEDULED = or_(
    _column.status == OperationStatus.FAILED, _STARTS_AT.is_not(None), _UNANSWERED
)
_RESUMES_AT = instant_in(entitlements.c.pause, "until")
_NEXT_ATTEMPT_AT = case(
    (IS_INVOICED, None),
    (_column.run_at.is_(None) | (_column.held & _RESUMES_AT.is_(None)), None),
    (_column.held, func.greatest(_column.run_at, _RESUMES_AT)),
    (_IS_RESCHEDULED, _column.run_at),
)
_IN_CONTEXT = (
    select(
        *listing.without_plan(operations),
        *listing.CONTEXT,
        _STARTS_AT.label("starts_at"),
        _REFERENCE.label("external_reference"),
        _CORRELATION_ID.label("correlation_id"),
        REQUESTED_BY.label("requested_by"),
        func.coalesce(_column.request["source_type"].astext, "System").label("source_type"),
        _column.request["source_data"].astext.label("source_data"),
        instant_in(_column.cancellation, "at").label("cancelled_at"),
        _column.cancellation["by"].astext.label("cancelled_by"),
        _column.cancellation["reason"].astext.label("cancel_reason"),
        instant_in(_column.undone, "at").label("undone_at"),
        policies.c.key.label("policy_key"),
        policies.c.version.label("policy_version"),
        statements.c.id.label("statement_id"),
        (_UNANSWERED & ~IS_INVOICED).label("unanswered"),
        IS_INVOICED.label("is_invoiced"),
        BILL_KIND,
        entitlements.c.upgrade_id.is_not(None).label("is_upgrading"),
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


def is_taken(db: Connection, operation_id: UUID) -> bool:
    return db.scalar(select(_column.id).where(_column.id == operation_id)) is not None


def closed(db: Connection, operation_id: UUID) -> Operation:
    """An operation that a newer one has followed. It is for reading only."""
    return from_row(Operation, get(db, operation_id))


def recent_upgrades(db: Connection, owner_id: str, now: datetime) -> list[Operation]:
    """Newest first, and for reading only."""
    query = _IN_CONTEXT.where(
        *listing.belongs_to(_column.entitlement_id, listing.owned_by(owner_id)),
        _column.upgrade.is_not(None),
        _column.due_at > now - timedelta(days=30),
    )
    rows: Sequence[AnyRow] = db.execute(query.order_by(*_NEWEST_FIRST)).all()
    return [from_row(Operation, row) for row in rows]


def attempts_of(db: Connection, operation_id: UUID) -> list[Attempt]:
    query = select(*columns(Attempt)).where(attempts.c.operation_id == operation_id)
    return [Attempt(*row) for row in db.execute(query.order_by(attempts.c.number))]


def page(
    db: Connection, wanted: OperationFilter, offset: int, limit: int, order: Order = Order.NEWEST
) -> tuple[Sequence[AnyRow], int]:
    ids, total = listing.page_of_ids(db, _ids(wanted, order), offset, limit)
    rows = {row.id: row for row in by_ids(db, ids)}
    return [rows[each] for each in ids], total


def page_by_id(
    db: Connection, wanted: OperationFilter, before: UUID | None, limit: int
) -> tuple[Sequence[AnyRow], int]:
    """The last created first. A due time can move, so it cannot hold a place in the list."""
    query = _ids(wanted).order_by(None)
    key = query.selected_columns.id
    beyond = None if before is None else key < before
    ids, total = listing.page_of_ids(db, query.order_by(key.desc()), 0, limit, beyond)
    return sorted(by_ids(db, ids), key=lambda row: row.id, reverse=True), total


def outcomes(db: Connection, correlation_id: str) -> Sequence[AnyRow]:
    """How the operations that one request asked for stand, with the sums of their bills."""
    code = case((_FAILED, _column.failure_code))
    at_billing = (_column.status == OperationStatus.PENDING) & (statements.c.status == "Pending")
    bills = (
        money.BILLS.add_columns(
            _column.status, code.label("code"), func.coalesce(at_billing, False).label("at_billing")
        )
        .where(_follows_from(correlation_id))
        .subquery()
    )
    keys = (bills.c.status, bills.c.code, bills.c.at_billing, bills.c.currency)
    query = select(*keys, func.count().label("total"), func.sum(bills.c.amount).label("amount"))
    return db.execute(query.group_by(*keys).order_by(*keys)).all()


def _follows_from(correlation_id: str) -> listing.Condition:
    """What a request asked for, and the missed periods that its renewals then let through."""
    asked = select(operations).where(correlation_id == _CORRELATION_ID).correlate(None).subquery()
    later = operations.alias()
    missed = select(later.c.id).where(
        later.c.entitlement_id == asked.c.entitlement_id,
        asked.c.status == OperationStatus.COMPLETED,
        later.c.upgrade.is_(None),
        later.c.pack.is_(None),
        later.c.id > asked.c.id,
        later.c.due_at <= asked.c.request["at"].astext.cast(later.c.due_at.type),
    )
    return _column.id.in_(union_all(select(asked.c.id), missed))


def by_ids(db: Connection, ids: Sequence[UUID]) -> Sequence[AnyRow]:
    return db.execute(_IN_CONTEXT.where(_column.id.in_(ids)).order_by(*_NEWEST_FIRST)).all()


def lapsed_among(db: Connection, ids: Sequence[UUID]) -> set[UUID]:
    return set(db.scalars(select(_column.id).where(_column.id.in_(ids), _FAILED & _LAPSED)))


def failed_ids(db: Connection, wanted: OperationFilter) -> list[UUID]:
    """What a bulk retry takes: the Failed among the matches, oldest first."""
    if wanted.status not in (None, OperationStatus.FAILED):
        return []
    return list(db.scalars(_ids(replace(wanted, status=OperationStatus.FAILED))))[::-1]


def _ids(wanted: OperationFilter, order: Order = Order.NEWEST) -> AnySelect:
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
    if wanted.correlation_id:
        conditions.append(_follows_from(wanted.correlation_id))
    if wanted.group:
        conditions.append(_in_group(*wanted.group))
    matching = select(_column.id, _column.due_at, _column.entitlement_id).where(*conditions)
    if search := (wanted.search or "").strip():
        found = union_all(*(matching.where(each) for each in _matches(search))).subquery()
    else:
        found = matching.subquery()
    ids = select(found.c.id)
    match order:
        case Order.NEWEST:
            return ids.order_by(found.c.due_at.desc(), found.c.id.desc())
        case Order.OLDEST:
            return ids.order_by(found.c.due_at, found.c.id)
        case Order.CUSTOMER:
            name = func.lower(func.coalesce(entitlements.c.owner_name, entitlements.c.owner_id))
            ids = ids.join(entitlements, entitlements.c.id == found.c.entitlement_id)
            return ids.order_by(name, found.c.due_at, found.c.id)
        case Order.AMOUNT:
            bills = money.BILLS.subquery()
            ids = ids.join(bills, bills.c.id == found.c.id)
            return ids.order_by(bills.c.amount.desc().nulls_last(), found.c.id)


def _in_group(group: Group, now: datetime) -> Condition:
    unpaid = text(health.UNPAID_PAST_GRACE).bindparams(now=now).columns(id=Uuid)
    backing_off = (_column.failure_kind == FailureKind.OUTAGE) & _column.run_at.is_not(None)
    this_week = _column.completed_at > now - timedelta(days=7)
    return {
        Group.ATTENTION: _FAILED & literal_column(health.NEEDS_AN_OPERATOR, Boolean),
        Group.FAILING: _FAILED & ~_LAPSED,
        Group.OUTAGE: _FAILED & backing_off,
        Group.LAPSED: _FAILED & _LAPSED,
        Group.OVERDUE: (_column.run_at <= now) & ~_column.held,
        Group.COMING: (_column.status == OperationStatus.PENDING) & (_column.run_at > now),
        Group.UNPAID: _column.id.in_(unpaid),
        Group.PAID_AFTER_CANCEL: (_column.failure_code == "paid_after_stop") & this_week,
    }[group]


def _matches(search: str) -> list[Condition]:
    """Two that exclude each other. Each can use an index, where an OR of them could not."""
    texts = (_column.failure_code, _column.failure_message, _REFERENCE)
    has_text = or_(_column.failure_code.is_not(None), _REFERENCE.is_not(None))
    itself = has_text & or_(*(contains(column, search) for column in texts))
    itself |= listing.among_few(_column.id, listing.operations_paid_as(search))
    if operation_id := as_uuid(search):
        itself |= _column.id == operation_id
    return [
        *listing.belongs_to(_column.entitlement_id, [listing.entitlement_matches(search)]),
        itself & ~listing.its_entitlement_matches(_column.entitlement_id, search),
    ]
