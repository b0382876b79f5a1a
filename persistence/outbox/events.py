"""The outbox: events and mail that wait to be delivered. Its times are the database's.

Both are queued, claimed and finished alike. What lists, resends or deletes here is for events only.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Uuid,
    cast,
    delete,
    false,
    func,
    insert,
    literal_column,
    select,
    update,
)

from persistence.listing import AnyRow, as_uuid, belongs_to, contains, entitlement_matches
from persistence.schema.tables import EVENT_ENTITLEMENT, entitlements, events

IS_MAIL = events.c.mail_for.is_not(None)
_UNDELIVERED = events.c.delivered_at.is_(None)
_DUE = _UNDELIVERED & (events.c.next_attempt_at <= func.now())
_CUSTOMER = cast(func.nullif(literal_column(EVENT_ENTITLEMENT), ""), Uuid)


def add(db: Connection, new: list[dict[str, Any]]) -> None:
    """Each with its id, type and body."""
    now = func.now()
    db.execute(insert(events).values(created_at=now, next_attempt_at=now, attempts_made=0), new)


def kinds(*, with_events: bool, with_mail: bool) -> ColumnElement[bool]:
    return (~IS_MAIL if with_events else false()) | (IS_MAIL if with_mail else false())


def any_mark_lapsed(db: Connection, wanted: ColumnElement[bool]) -> bool:
    return bool(db.scalar(select(func.min(events.c.queued_until) < func.now()).where(wanted)))


def mark_queued(
    db: Connection, wanted: ColumnElement[bool], *, lapsed: bool, until: datetime, limit: int
) -> list[UUID]:
    mark = events.c.queued_until
    due = (
        select(events.c.id)
        .where(wanted, mark < func.now() if lapsed else _DUE & mark.is_(None))
        .order_by(events.c.next_attempt_at)
        .limit(limit)
        .with_for_update(skip_locked=True)
    )
    query = update(events).where(events.c.id.in_(due)).values(queued_until=until)
    return sorted(db.scalars(query.returning(events.c.id)))


def claim(db: Connection, event_id: UUID, until: datetime) -> Row[str, int] | None:
    """Putting the next attempt off is the lease: if the worker dies, it comes due again."""
    attempts = events.c.attempts_made
    query = (
        update(events)
        .where(events.c.id == event_id, _DUE)
        .values(next_attempt_at=until, queued_until=None, attempts_made=attempts + 1)
    )
    return db.execute(query.returning(events.c.body, attempts)).one_or_none()


def record_delivery(db: Connection, event_id: UUID) -> None:
    _finish(db, event_id, delivered_at=func.now(), next_attempt_at=None, last_error=None)


def record_error(db: Connection, event_id: UUID, error: str, wait: timedelta | None) -> None:
    next_attempt_at = None if wait is None else func.now() + wait
    _finish(db, event_id, next_attempt_at=next_attempt_at, last_error=error)


def undelivered(
    db: Connection, offset: int, limit: int, after: UUID | None = None, search: str | None = None
) -> tuple[Sequence[AnyRow], int]:
    wanted = _UNDELIVERED & ~IS_MAIL
    if search:
        (is_theirs,) = belongs_to(_CUSTOMER, [entitlement_matches(search)])
        says_it = contains(events.c.type, search) | contains(events.c.last_error, search)
        wanted &= is_theirs | says_it | (events.c.id == as_uuid(search))
    total = db.scalar(select(func.count()).select_from(events).where(wanted)) or 0
    if after is not None:
        wanted &= events.c.id > after
    page = select(events, _CUSTOMER.label("entitlement_id")).where(wanted).order_by(events.c.id)
    found = page.offset(offset).limit(limit).subquery()
    query = (
        select(found, *entitlements.c["number", "owner_id", "owner_name"])
        .outerjoin_from(found, entitlements, entitlements.c.id == found.c.entitlement_id)
        .order_by(found.c.id)
    )
    return db.execute(query).all(), total


def resend(db: Connection, event_id: UUID | None) -> int:
    """One event, delivered or not; or, without an id, all that are undelivered."""
    query = update(events).where(_UNDELIVERED if event_id is None else events.c.id == event_id)
    fresh = query.where(~IS_MAIL).values(
        next_attempt_at=func.now(), attempts_made=0, delivered_at=None
    )
    return db.execute(fresh).rowcount


def _finish(db: Connection, event_id: UUID, **values: object) -> None:
    query = update(events).where(events.c.id == event_id, _UNDELIVERED)
    db.execute(query.values(queued_until=None, **values))


def delete_delivered(db: Connection, older_than: timedelta, limit: int) -> int:
    is_old = ~IS_MAIL & (events.c.delivered_at < func.now() - older_than)
    some = select(events.c.id).where(is_old).limit(limit)
    # Said again for the row itself, which somebody may be resending.
    return db.execute(delete(events).where(events.c.id.in_(some), is_old)).rowcount
