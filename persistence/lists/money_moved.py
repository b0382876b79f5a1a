"""Payments, refunds and chargebacks as one list, by the time that the money moved."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from uuid import UUID

from sqlalchemy import (
    Connection,
    Subquery,
    Text,
    case,
    cast,
    func,
    literal_column,
    null,
    select,
    text,
    true,
    tuple_,
    union_all,
)

from domain.catalog.currencies import padded
from persistence import listing
from persistence.listing import AnyRow, AnySelect, Condition
from persistence.lists.statements import BOUGHT
from persistence.schema.tables import (
    charges,
    entitlements,
    models,
    operations,
    plans,
    refunds,
    statements,
)

Place = tuple[datetime, UUID]  # Of a row in the list: its `moved_at` and its `id`.


class PaymentKind(StrEnum):
    PAYMENT = "Payment"
    REFUND = "Refund"
    CHARGEBACK = "Chargeback"


@dataclass(frozen=True, slots=True)
class PaymentFilter:
    since: datetime | None = None
    until: datetime | None = None  # Not included, so that no row is in two months.
    kind: PaymentKind | None = None
    currency: str | None = None
    plan_id: str | None = None
    owner_id: str | None = None
    search: str | None = None
    entitlement_id: UUID | None = None


@dataclass(frozen=True, slots=True)
class Totals:
    collected: Decimal
    refunded: Decimal  # Refunds and chargebacks, less those that came back to us.
    charged_back: Decimal  # The chargebacks' part of `refunded`.

    @property
    def net(self) -> Decimal:
        return self.collected - self.refunded


_IS_PAID = charges.c.state == literal_column("'Paid'")  # Not a parameter: an index names it.
# With a WHERE in either half, PostgreSQL would sort them, and not merge their two indexes.
_MOVES = union_all(
    select(
        charges.c.statement_id.label("id"),
        charges.c.statement_id,
        charges.c.answered_at.label("moved_at"),
        cast(literal_column("'Payment'"), Text).label("kind"),
        charges.c.amount,
        charges.c.currency,
        cast(null(), Text).label("refund_reference"),
        (_IS_PAID & (charges.c.amount > literal_column("0"))).label("has_moved"),
    ),
    select(
        refunds.c.id,
        refunds.c.statement_id,
        refunds.c.refunded_at,
        cast(refunds.c.kind, Text),
        refunds.c.amount,
        refunds.c.currency,
        refunds.c.external_reference,
        true(),
    ),
).subquery("moves")
_PLACE = tuple_(_MOVES.c.moved_at, _MOVES.c.id)


def totals(db: Connection, since: datetime, until: datetime) -> dict[str, Totals]:
    """By currency, from `since` up to but not including `until`."""
    return totals_of(db, PaymentFilter(since, until))


def totals_of(db: Connection, wanted: PaymentFilter) -> dict[str, Totals]:
    kind, amount = _MOVES.c.kind, func.sum(_MOVES.c.amount)
    parts = (
        kind == PaymentKind.PAYMENT,
        kind != PaymentKind.PAYMENT,
        kind == PaymentKind.CHARGEBACK,
    )
    query = (
        select(_MOVES.c.currency, *(func.coalesce(amount.filter(each), 0) for each in parts))
        .where(*_conditions(db, wanted))
        .group_by(_MOVES.c.currency)
        .order_by(_MOVES.c.currency)
    )
    return {
        currency: Totals(*(padded(each, currency).copy_sign(each) for each in sums))
        for currency, *sums in db.execute(query)
    }


def page(
    db: Connection, wanted: PaymentFilter, offset: int, limit: int, before: Place | None = None
) -> tuple[Sequence[AnyRow], int]:
    """Newest first."""
    query = select(_MOVES.c.id).where(*_conditions(db, wanted))
    query = query.order_by(_MOVES.c.moved_at.desc(), _MOVES.c.id.desc())
    beyond = None if before is None else before > _PLACE
    ids, total = listing.page_of_ids(db, query, offset, limit, beyond)
    found = select(_MOVES).where(_MOVES.c.has_moved, _MOVES.c.id.in_(ids)).subquery()
    rows = db.execute(_in_context(found).order_by(found.c.moved_at.desc(), found.c.id.desc()))
    return rows.all(), total


def after(
    db: Connection, wanted: PaymentFilter, place: Place | None, limit: int
) -> Sequence[AnyRow]:
    """Oldest first."""
    db.execute(text("SET LOCAL plan_cache_mode = force_custom_plan"))  # As for any list.
    query = select(_MOVES).where(
        *_conditions(db, wanted), true() if place is None else place < _PLACE
    )
    found = query.order_by(_MOVES.c.moved_at, _MOVES.c.id).limit(limit).subquery()
    return db.execute(_in_context(found).order_by(found.c.moved_at, found.c.id)).all()


def _in_context(found: Subquery) -> AnySelect:
    """A refund has the plan and the period of the payment that it takes from."""
    is_payment = found.c.kind == PaymentKind.PAYMENT
    return (
        select(
            found,
            case((is_payment, found.c.amount), else_=-found.c.amount).label("net_amount"),
            statements.c.invoice_reference,
            statements.c.operation_id,
            operations.c.entitlement_id,
            operations.c.upgrade.is_not(None).label("is_upgrade"),
            operations.c.pack.is_not(None).label("is_pack"),
            operations.c.pack["lines"][0]["description"].astext.label("pack_name"),
            (charges.c.gateway == literal_column("'elsewhere'")).label("is_elsewhere"),
            *BOUGHT,
            *listing.CONTEXT,
        )
        .select_from(found)
        .join(statements, statements.c.id == found.c.statement_id)
        .join(charges, (charges.c.statement_id == found.c.statement_id) & _IS_PAID)
        .join(operations, operations.c.id == statements.c.operation_id)
        .join(entitlements, entitlements.c.id == operations.c.entitlement_id)
        .join(plans, plans.c.key == charges.c.plan_key)
        .join(models, models.c.key == plans.c.model_key)
    )


def _conditions(db: Connection, wanted: PaymentFilter) -> list[Condition]:
    moves = _MOVES.c
    conditions: list[Condition] = [moves.has_moved]
    if wanted.since:
        conditions.append(moves.moved_at >= wanted.since)
    if wanted.until:
        conditions.append(moves.moved_at < wanted.until)
    if wanted.kind:
        conditions.append(moves.kind == wanted.kind)
    if wanted.currency:
        conditions.append(moves.currency == wanted.currency.upper())
    if wanted.plan_id:
        paid = select(charges.c.statement_id).where(_IS_PAID, charges.c.plan_key == wanted.plan_id)
        conditions.append(moves.statement_id.in_(paid))
    if wanted.owner_id is not None:
        conditions.append(moves.statement_id.in_(_bills_of(listing.owned_by(wanted.owner_id))))
    if wanted.entitlement_id:
        its_own = [entitlements.c.id == wanted.entitlement_id]
        conditions.append(moves.statement_id.in_(_bills_of(its_own)))
    if search := (wanted.search or "").strip():
        others = _bills_of([listing.entitlement_matches(search)])
        named = db.scalars(listing.bills_named(search)).all()
        bills = named or others.union_all(listing.bills_partly_named(search))
        conditions.append(moves.statement_id.in_(bills))
    return conditions


def _bills_of(customers: list[Condition]) -> AnySelect:
    theirs = listing.belongs_to(operations.c.entitlement_id, customers)
    return select(statements.c.id).join_from(statements, operations).where(*theirs)
