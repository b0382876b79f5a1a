"""The mail in the outbox. A row holds what to say: never a name, an address or a link."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, delete, func, select, update

from domain.errors import NotFound
from domain.model.records import new_id
from domain.model.states import EntitlementStatus
from domain.reports.letters import Letter
from persistence.outbox.events import IS_MAIL
from persistence.outbox.events import add as add_to_outbox
from persistence.schema.tables import entitlements, events

_LETTER = TypeAdapter(Letter)
_UNSENT = IS_MAIL & events.c.delivered_at.is_(None)
_WAITING = _UNSENT & events.c.next_attempt_at.is_not(None)
_REFUSED = _UNSENT & events.c.next_attempt_at.is_(None)
_LONGEST_WAIT = timedelta(minutes=15)
_STUCK = _WAITING & (
    events.c.last_error.is_not(None) | (events.c.created_at < func.now() - _LONGEST_WAIT)
)
_LATELY_REFUSED = _REFUSED & (events.c.created_at > func.now() - timedelta(days=7))


@dataclass(frozen=True, slots=True)
class Mail:
    id: UUID
    entitlement_id: UUID
    letter: Letter
    created_at: datetime
    next_attempt_at: datetime | None
    finished_at: datetime | None
    dropped_because: str | None
    last_error: str | None

    @property
    def state(self) -> str:
        if self.finished_at:
            return "Dropped" if self.dropped_because else "Sent"
        return "Waiting" if self.next_attempt_at else "Refused"


def add(db: Connection, letters: Sequence[tuple[UUID, Letter]]) -> None:
    """Each with the id of its entitlement."""
    rows = [
        {"id": new_id(), "type": "mail", "mail_for": to, "body": _LETTER.dump_json(letter).decode()}
        for to, letter in letters
    ]
    add_to_outbox(db, rows)


def is_mail(db: Connection, outbox_id: UUID) -> bool:
    return bool(db.scalar(select(IS_MAIL).where(events.c.id == outbox_id)))


def get(db: Connection, mail_id: UUID) -> Mail:
    for found in _newest(db, IS_MAIL & (events.c.id == mail_id), 1):
        return found
    raise NotFound("not_found", f"There is no mail {mail_id}.")


def of_entitlement(db: Connection, entitlement_id: UUID, limit: int) -> list[Mail]:
    return _newest(db, events.c.mail_for == entitlement_id, limit)


def page(db: Connection, offset: int, limit: int, *, in_trouble: bool) -> tuple[list[Mail], int]:
    """And how many there are in all."""
    wanted = _STUCK | _LATELY_REFUSED if in_trouble else IS_MAIL
    total = db.scalar(select(func.count()).select_from(events).where(wanted)) or 0
    return _newest(db, wanted, limit, offset), total


def declined_and_untold(
    db: Connection, offset: int, limit: int, *, mail_is_on: bool
) -> tuple[list[UUID], int]:
    """Those who can still pay, but have no address or whose newest mail has failed."""
    theirs = select(events.c.last_error).where(events.c.mail_for == entitlements.c.id)
    newest_error = theirs.order_by(events.c.id.desc()).limit(1).scalar_subquery()
    query = select(entitlements.c.id).where(
        entitlements.c.dunning.is_not(None),
        entitlements.c.cancellation.is_(None),
        entitlements.c.status.in_((EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)),
    )
    if mail_is_on:
        query = query.where(entitlements.c.email.is_(None) | newest_error.is_not(None))
    total = db.scalar(select(func.count()).select_from(query.subquery())) or 0
    return list(db.scalars(query.order_by(entitlements.c.id).offset(offset).limit(limit))), total


def troubles(db: Connection) -> tuple[int, str | None, int]:
    """How many are stuck, an error of theirs, and how many were refused in the last 7 days."""
    query = select(
        func.count().filter(_STUCK),
        func.max(events.c.last_error).filter(_STUCK),
        func.count().filter(_LATELY_REFUSED),
    )
    stuck, error, refused = db.execute(query.where(_UNSENT)).one()
    return stuck, error, refused


def drop(db: Connection, mail_id: UUID, reason: str) -> None:
    query = update(events).where(events.c.id == mail_id, _UNSENT)
    db.execute(query.values(delivered_at=func.now(), next_attempt_at=None, dropped_because=reason))


def postpone(db: Connection, mail_id: UUID, wait: timedelta) -> None:
    query = update(events).where(events.c.id == mail_id, _UNSENT)
    db.execute(query.values(next_attempt_at=func.now() + wait))


def retry(db: Connection, mail_id: UUID | None) -> int:
    """One unsent mail or, without an id, all of them."""
    query = update(events).where(_UNSENT if mail_id is None else _UNSENT & (events.c.id == mail_id))
    fresh = query.values(next_attempt_at=func.now(), attempts_made=0, last_error=None)
    return db.execute(fresh).rowcount


def delete_finished(db: Connection, older_than: timedelta, limit: int) -> int:
    """What was sent, dropped or refused."""
    finished_at = func.coalesce(events.c.delivered_at, events.c.created_at)
    is_old = IS_MAIL & events.c.next_attempt_at.is_(None) & (finished_at < func.now() - older_than)
    some = select(events.c.id).where(is_old).limit(limit)
    # Said again for the row itself, which somebody may be retrying.
    return db.execute(delete(events).where(events.c.id.in_(some), is_old)).rowcount


def _newest(db: Connection, wanted: ColumnElement[bool], limit: int, offset: int = 0) -> list[Mail]:
    query = select(events).where(wanted).order_by(events.c.id.desc()).offset(offset).limit(limit)
    return [
        Mail(
            row.id,
            row.mail_for,
            _LETTER.validate_json(row.body),
            row.created_at,
            row.next_attempt_at,
            row.delivered_at,
            row.dropped_because,
            row.last_error,
        )
        for row in db.execute(query)
    ]
