"""The cursor in Stripe's events, those that were read, and whom they are about."""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, text

from persistence.listing import AnyRow

_TAKE = text("""
    UPDATE stripe_cursor AS c SET reader = :reader, free_at = now() + :lease
      FROM stripe_cursor AS before WHERE c.free_at <= now()
       AND (c.free_at <= now() - :idle_wait OR c.reader IS NULL OR c.problem IS NOT NULL
            OR EXISTS (SELECT FROM stripe_events WHERE due_at IS NOT NULL)
            OR EXISTS (SELECT FROM method_setups WHERE due_at IS NOT NULL)
            OR EXISTS (SELECT FROM operations AS o JOIN entitlements AS e ON e.id = o.entitlement_id
                        WHERE o.status = 'Failed' AND e.status = 'PastDue'))
    RETURNING c.starts_at, c.read_until, now() AS taken_at,
              c.problem IS NULL AND before.reader IS NOT NULL AS went_well
""")
_HOLD = text("UPDATE stripe_cursor SET free_at = now() + :span WHERE reader = :reader")
_ADD = text("""
    INSERT INTO stripe_events (id, created_at, hint, due_at)
    VALUES (:id, :created_at, CAST(:hint AS jsonb), :created_at) ON CONFLICT DO NOTHING
""")
_DUE = text("""
    SELECT id, hint FROM stripe_events WHERE due_at <= :until OR due_at = created_at
     ORDER BY due_at, created_at LIMIT 1
""")
_MARK = text("""
    UPDATE stripe_events SET due_at = now() + CAST(:wait AS interval), note = :note,
           noted_at = now() WHERE id = :id
""")
_PAGE_PROBLEM = text("""
    INSERT INTO stripe_events (id, created_at, hint, note, noted_at)
    VALUES ('page', now(), '{}', :note, now())
        ON CONFLICT (id) DO UPDATE SET note = excluded.note, noted_at = now()
""")
_PRUNE = text("""
    DELETE FROM stripe_events WHERE due_at IS NULL AND created_at < :before
       AND (note IS NULL OR noted_at < now() - interval '7 days')
""")
_NOTES = text("""
    SELECT note, count(*) OVER () AS total FROM (
        SELECT note, max(noted_at) AS noted_at FROM stripe_events
         WHERE note IS NOT NULL AND (due_at IS NOT NULL OR noted_at > now() - interval '7 days')
         GROUP BY note) AS notes
     ORDER BY noted_at DESC LIMIT 10
""")
_UNPAID = text("""
    SELECT e.id FROM operations AS o JOIN entitlements AS e ON e.id = o.entitlement_id
     WHERE o.id IN (SELECT id FROM operations WHERE status = 'Failed'
                    UNION ALL SELECT id FROM operations WHERE lease_until IS NOT NULL)
       AND o.id = e.operation_id AND coalesce(e.billing_customer_id, e.owner_id) = :customer
""")
_PAID_BY = text("""
    SELECT s.operation_id FROM operations AS o JOIN statements AS s ON s.operation_id = o.id
     WHERE o.entitlement_id = :entitlement AND s.invoice_reference = :payment
    UNION ALL
    SELECT s.operation_id FROM charges AS c JOIN statements AS s ON s.id = c.statement_id
     WHERE c.external_reference = :payment
""")


def take(db: Connection, reader: UUID, lease: timedelta, idle_wait: timedelta) -> AnyRow | None:
    """None if another reader has the cursor, or it is too soon to read again.

    While nobody waits for an event, that is so for `idle_wait` longer.
    """
    values = {"reader": reader, "lease": lease, "idle_wait": idle_wait}
    return db.execute(_TAKE, values).one_or_none()


def hold(db: Connection, reader: UUID, span: timedelta) -> bool:
    """Keep other readers out for so long. False if one has taken over."""
    return db.execute(_HOLD, {"reader": reader, "span": span}).rowcount == 1


def add(db: Connection, events: Sequence[tuple[str, datetime, dict[str, Any]]]) -> None:
    if events:
        rows = [{"id": id, "created_at": at, "hint": json.dumps(hint)} for id, at, hint in events]
        db.execute(_ADD, rows)


def advance(db: Connection, until: datetime, overlap: timedelta) -> None:
    """An event that is done with is kept only while it could be read again."""
    query = text("UPDATE stripe_cursor SET read_until = greatest(read_until, :until)")
    db.execute(query, {"until": until})
    db.execute(_PRUNE, {"before": until - overlap})


def set_problem(db: Connection, problem: str | None) -> None:
    db.execute(text("UPDATE stripe_cursor SET problem = :problem"), {"problem": problem})


def set_page_problem(db: Connection, note: str | None) -> None:
    """Why the last page for saving a method did not open. Health shows it like an event's note."""
    db.execute(_PAGE_PROBLEM, {"note": note})


def next_due(db: Connection, until: datetime) -> AnyRow | None:
    return db.execute(_DUE, {"until": until}).one_or_none()


def mark(db: Connection, event_id: str, note: str | None, wait: timedelta | None = None) -> None:
    """With a `wait` it is tried again, and otherwise it is done. Health shows the `note`."""
    db.execute(_MARK, {"id": event_id, "note": note, "wait": wait})


def warnings(db: Connection) -> list[str]:
    problem = db.scalar(text("SELECT problem FROM stripe_cursor"))
    rows = db.execute(_NOTES).all()
    found = ([problem] if problem else []) + [row.note for row in rows]
    if rows and (more := rows[0].total - len(rows)):
        found.append(f"More notes on Stripe's events, in the table stripe_events: {more:,}.")
    return found


def unpaid_of(db: Connection, customer_id: str) -> list[UUID]:
    """That Stripe customer's entitlements whose renewal has failed, or is being tried."""
    return list(db.scalars(_UNPAID, {"customer": customer_id}))


def operation_paid_by(db: Connection, payment_id: str, entitlement_id: UUID | None) -> UUID | None:
    found: UUID | None = db.scalar(_PAID_BY, {"payment": payment_id, "entitlement": entitlement_id})
    return found
