"""Reading the ledger."""

from collections import namedtuple
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from typing import cast
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import (
    Boolean,
    Connection,
    Text,
    and_,
    func,
    literal_column,
    or_,
    select,
    union_all,
)

from domain.errors import NotFound
from domain.model.records import LedgerEntry
from domain.model.states import ChargeState, LedgerOperation, SourceType
from persistence import listing
from persistence.connection.database import direct
from persistence.listing import AnyRow, Condition, as_uuid, contains
from persistence.schema.tables import (
    LEDGER_HAS_CORRELATION,
    LEDGER_HAS_TEXT,
    LEDGER_SEARCH_TEXT,
    ROUTINE_REASONS,
    charges,
    entitlements,
    ledger,
    operations,
    statements,
    users,
)
from persistence.subscriptions.records import columns


@dataclass(frozen=True, slots=True)
class LedgerFilter:
    model_id: str | None = None
    plan_id: str | None = None
    entitlement_id: str | None = None
    entitlement_number: int | None = None
    operation: LedgerOperation | None = None
    source_type: SourceType | None = None
    renewal_operation_id: str | None = None
    occurred_from_utc: datetime | None = None
    occurred_to_utc: datetime | None = None
    search: str | None = None
    owner_id: str | None = None
    is_use: bool | None = None  # A consume, or its reversal.


_ENTRY = TypeAdapter(LedgerEntry)
_column = ledger.c
_IN_CONTEXT = (
    select(
        *listing.without_plan(ledger),
        *listing.CONTEXT,
        entitlements.c.resources,
        users.c.name.label("actor_name"),
        users.c.email.label("actor_email"),
        users.c.type.label("actor_type"),
    )
    .select_from(listing.in_context(ledger, ledger))
    .outerjoin(users, users.c.id == _column.actor_id)
)
# Every consume reads its entry back, and SQLAlchemy's layer would double what that costs.
_BY_ID = f"{_IN_CONTEXT} WHERE ledger.id = %(id)s"
_Row = namedtuple("_Row", _IN_CONTEXT.selected_columns.keys())  # type: ignore[misc]


def get(db: Connection, entry_id: UUID) -> AnyRow:
    rows = direct(db, _BY_ID, {"id": entry_id})
    if not rows:
        raise NotFound("not_found", f"There is no ledger entry {entry_id}.")
    return cast("AnyRow", _Row(*rows[0]))


def page(
    db: Connection, wanted: LedgerFilter, offset: int, limit: int, before: int | None = None
) -> tuple[Sequence[AnyRow], int]:
    """Newest first."""
    order = _column.sequence.desc()
    matching = select(_column.id, _column.sequence).where(
        *_conditions(replace(wanted, search=None))
    )
    if search := (wanted.search or "").strip():
        # Two that exclude each other. Each can use an index, where an OR of them could not.
        by_owner = listing.belongs_to(_column.entitlement_id, [listing.entitlement_matches(search)])
        others = ~listing.its_entitlement_matches(_column.entitlement_id, search)
        by_text = matching.where(_itself_matches(search), others)
        found = union_all(matching.where(*by_owner), by_text).subquery()
    else:
        found = matching.subquery()
    query = select(found.c.id).order_by(found.c.sequence.desc())
    beyond = None if before is None else found.c.sequence < before
    ids, total = listing.page_of_ids(db, query, offset, limit, beyond)
    return db.execute(_IN_CONTEXT.where(_column.id.in_(ids)).order_by(order)).all(), total


def after(db: Connection, wanted: LedgerFilter, sequence: int, limit: int) -> Sequence[AnyRow]:
    """Oldest first, from where the last call ended."""
    query = _IN_CONTEXT.where(*_conditions(wanted), _column.sequence > sequence)
    return db.execute(query.order_by(_column.sequence).limit(limit)).all()


def of_operation(db: Connection, operation_id: UUID) -> Sequence[AnyRow]:
    query = _IN_CONTEXT.where(*_written_by(operation_id))
    return db.execute(query.order_by(_column.sequence)).all()


def plans_left(db: Connection, entitlement_id: UUID) -> dict[UUID, str]:
    """The plan before, for each entry that is the first to tell of another plan."""
    plan = func.coalesce(_column.plan_key, entitlements.c.first_plan_key)
    before = func.lag(plan).over(order_by=_column.sequence)
    opens_a_period = _column.operation.in_([LedgerOperation.GRANT, LedgerOperation.RENEW])
    told = (
        select(_column.id, plan.label("plan"), before.label("before"))
        .join(entitlements, entitlements.c.id == _column.entitlement_id)
        .where(_column.entitlement_id == entitlement_id)
        .where(_column.limit_key.is_(None) | opens_a_period)
        .subquery()
    )
    changes = select(told.c.id, told.c.before).where(told.c.before != told.c.plan)
    return {row.id: row.before for row in db.execute(changes)}


def bills_paid(db: Connection, operation_ids: Sequence[UUID]) -> dict[UUID, AnyRow]:
    """What each of these operations was paid for, if it was."""
    seats = statements.c.purchase[("terms", "seats")].as_integer().label("seats")
    paid = charges.c["plan_key", "amount", "currency", "starts_at", "ends_at"]
    query = (
        select(statements.c.operation_id, seats, *paid)
        .join_from(statements, charges)
        .where(statements.c.operation_id.in_(operation_ids), charges.c.state == ChargeState.PAID)
    )
    return {row.operation_id: row for row in db.execute(query)}


def entry_of(db: Connection, entitlement_id: UUID, entry_id: UUID) -> LedgerEntry | None:
    query = select(*columns(LedgerEntry)).filter_by(id=entry_id, entitlement_id=entitlement_id)
    row = db.execute(query).one_or_none()
    return _ENTRY.validate_python(row._asdict()) if row else None


def of_carried(db: Connection, entitlement_id: UUID) -> list[LedgerEntry]:
    """Each time that a bill changed what is carried, or it was dropped. Oldest first."""
    query = select(*columns(LedgerEntry)).filter_by(entitlement_id=entitlement_id)
    query = query.where(_column.reason_code.in_(("carried_billed", "carried_dropped")))
    rows = db.execute(query.order_by(_column.sequence))
    return [_ENTRY.validate_python(row._asdict()) for row in rows]


def reversed_quantity(db: Connection, consume_id: UUID) -> Decimal:
    query = select(func.sum(_column.quantity)).where(_column.reverses_id == consume_id)
    return db.scalar(query) or Decimal(0)


def _written_by(operation_id: UUID | None) -> list[Condition]:
    """Through its entitlement, which saves the ledger an index."""
    owner = select(operations.c.entitlement_id).where(operations.c.id == operation_id)
    return [_column.entitlement_id == owner.scalar_subquery(), _column.operation_id == operation_id]


def _conditions(wanted: LedgerFilter) -> list[Condition]:
    owners = listing.owned_by(wanted.owner_id)
    if wanted.entitlement_number is not None:
        owners.append(entitlements.c.number == wanted.entitlement_number)
    conditions = listing.belongs_to(_column.entitlement_id, owners)
    conditions += listing.was_in_catalog(ledger, wanted.model_id, wanted.plan_id)
    if wanted.entitlement_id:
        conditions.append(_column.entitlement_id == as_uuid(wanted.entitlement_id))
    if wanted.operation:
        conditions.append(_column.operation == wanted.operation)
    if wanted.is_use is not None:
        is_use = (_column.operation == LedgerOperation.CONSUME) | _column.reverses_id.is_not(None)
        conditions.append(is_use if wanted.is_use else ~is_use)
    if wanted.source_type:
        conditions.append(_column.source_type == wanted.source_type)
    if wanted.renewal_operation_id:
        conditions += _written_by(as_uuid(wanted.renewal_operation_id))
    if wanted.occurred_from_utc:
        conditions.append(_column.occurred_at >= wanted.occurred_from_utc)
    if wanted.occurred_to_utc:
        conditions.append(_column.occurred_at <= wanted.occurred_to_utc)
    if search := (wanted.search or "").strip():
        by_owner = listing.its_entitlement_matches(_column.entitlement_id, search)
        conditions.append(by_owner | _itself_matches(search))
    return conditions


def _itself_matches(search: str) -> Condition:
    """Each way to match has an index, which leaves out the entries of an ordinary renewal."""
    words = literal_column(LEDGER_SEARCH_TEXT, Text)
    matches: list[Condition] = [literal_column(LEDGER_HAS_TEXT, Boolean) & contains(words, search)]
    if reasons := [each for each in ROUTINE_REASONS if search.lower() in each]:
        matches.append(_column.reason_code.in_(reasons))
    if len(search) == 36:
        is_its_own = literal_column(LEDGER_HAS_CORRELATION, Boolean)
        matches.append(is_its_own & _column.correlation_id.in_([search, search.lower()]))
    if key := as_uuid(search):
        matches += [_column.id == key, and_(*_written_by(key), _column.correlation_id == str(key))]
    return or_(*matches)
