"""Reading entitlements."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from sqlalchemy import ARRAY, Connection, Text, any_, literal, or_, select

from domain.errors import NotFound
from domain.model.records import Entitlement, Period
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal import timeline
from persistence import listing
from persistence.schema.tables import entitlements, operations, periods
from persistence.subscriptions import store
from persistence.subscriptions.records import from_row


@dataclass(frozen=True, slots=True)
class EntitlementFilter:
    model_id: str | None = None
    plan_id: str | None = None
    status: EntitlementStatus | None = None
    external_reference: str | None = None
    search: str | None = None
    owner_id: str | None = None
    pause_is_suspension: bool = False  # Even while paid time is left, and the status is Active.
    # For what SQL cannot tell. Each entitlement that the other fields match is read to ask it.
    passes: Callable[[Subscription], bool] | None = None


_column = entitlements.c
_READ_AT_ONCE = 1000


def get(
    db: Connection, entitlement_id: UUID, now: datetime | None = None, *, every_lot: bool = False
) -> Subscription:
    """As last saved or, with `now`, as it stands then."""
    for subscription in store.load(db, [entitlement_id], every_lot=every_lot):
        if now is not None:
            timeline.advance(subscription, now)
        return subscription
    raise NotFound("not_found", f"There is no subscription {entitlement_id}.")


def called(db: Connection, name: str) -> Sequence[listing.AnyRow]:
    """Those with this id, number or reference. One's reference may be another's number."""
    if key := listing.as_uuid(name):
        matches = [_column.id == key]
    elif number := re.fullmatch(r"#?([0-9]{1,18})", name):
        matches = [_column.number == int(number[1])]
    else:
        matches = []
    query = select(_column.id, _column.number, _column.owner_id).order_by(_column.number)
    return db.execute(query.where(or_(_column.external_reference == name, *matches))).all()


def page(
    db: Connection, wanted: EntitlementFilter, offset: int, limit: int, after: int | None = None
) -> tuple[list[Subscription], int]:
    conditions = listing.in_catalog(_column.plan_key, wanted.model_id, wanted.plan_id)
    conditions += listing.owned_by(wanted.owner_id)
    if wanted.pause_is_suspension and wanted.status is EntitlementStatus.SUSPENDED:
        is_paused = _column.pause.is_not(None) & (_column.status != EntitlementStatus.REVOKED)
        conditions.append((_column.status == wanted.status) | is_paused)
    elif wanted.status:
        conditions.append(_column.status == wanted.status)
    if wanted.external_reference:
        conditions.append(_column.external_reference == wanted.external_reference)
    if search := (wanted.search or "").strip():
        paid = operations.c.id.in_(listing.operations_paid_as(search))
        payers = select(operations.c.entitlement_id).where(paid)
        conditions.append(
            listing.entitlement_matches(search) | listing.among_few(_column.id, payers)
        )
    query = select(_column.id).where(*conditions).order_by(_column.number)
    if wanted.passes:
        assert after is None, "Only the console filters so, and it pages by number."
        passed = _passing(db, db.scalars(query).all(), wanted.passes)
        return store.load(db, passed[offset : offset + limit]), len(passed)
    beyond = None if after is None else _column.number > after
    ids, total = listing.page_of_ids(db, query, offset, limit, beyond)
    return store.load(db, ids), total


def _passing(
    db: Connection, ids: Sequence[UUID], passes: Callable[[Subscription], bool]
) -> list[UUID]:
    return [
        each.entitlement.id
        for start in range(0, len(ids), _READ_AT_ONCE)
        for each in store.load(db, ids[start : start + _READ_AT_ONCE])
        if passes(each)
    ]


def after(db: Connection, number: int, limit: int) -> list[Subscription]:
    """The next entitlements by number, for reading all of them in flat memory."""
    query = select(_column.id).where(_column.number > number).order_by(_column.number)
    return store.load(db, db.scalars(query.limit(limit)).all())


def periods_of(db: Connection, entitlement_id: UUID) -> list[Period]:
    """Less free time that was all taken back."""
    query = select(periods).where(
        periods.c.entitlement_id == entitlement_id, periods.c.starts_at < periods.c.ends_at
    )
    return [from_row(Period, row) for row in db.execute(query.order_by(periods.c.number))]


def by_reference(db: Connection, references: Sequence[str]) -> dict[str, Subscription]:
    """An entitlement without a reference is exported under its id, so that matches too."""
    ids = [key for each in references if len(each) == 36 and (key := listing.as_uuid(each))]
    query = select(_column.id).where(
        (_column.external_reference == any_(literal(references, ARRAY(Text)))) | _column.id.in_(ids)
    )
    found = store.load(db, db.scalars(query).all())
    return {each.entitlement.external_reference or str(each.entitlement.id): each for each in found}


def fill_in_numbers(db: Connection, written: Sequence[Entitlement]) -> None:
    """The database numbers a new entitlement as it is inserted."""
    new = {each.id: each for each in written if each.number is None}
    if new:
        for key, number in db.execute(
            select(_column.id, _column.number).where(_column.id.in_(new))
        ):
            new[key].number = number
