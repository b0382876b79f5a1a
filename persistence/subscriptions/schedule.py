"""What the scan asks: which operations are due, which were lost, what has expired."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, text

_MARK = """
    WITH marked AS (
        UPDATE operations SET queued_until = :until, republished = republished + {again}
         WHERE id = ANY(ARRAY(
                   SELECT id FROM operations WHERE priced = :priced AND {which}
                    LIMIT :limit FOR NO KEY UPDATE SKIP LOCKED))
        RETURNING id, republished, run_at
    )
    SELECT id, republished FROM marked ORDER BY run_at
"""
_MARK_WAITING = text(
    _MARK.format(
        again=0, which="run_at <= :now AND NOT held AND queued_until IS NULL ORDER BY run_at"
    )
)
_MARK_LAPSED = text(_MARK.format(again=1, which="queued_until < now() ORDER BY queued_until"))
_ANY_LAPSED = text("""
    SELECT min(queued_until) < now() FROM operations
     WHERE priced = :priced AND queued_until IS NOT NULL
""")
_UNMARK = text("""
    UPDATE operations SET queued_until = NULL
     WHERE id IN (SELECT id FROM operations WHERE id = ANY(:ids) FOR NO KEY UPDATE SKIP LOCKED)
""")
_ABANDONED = text("""
    SELECT entitlement_id FROM operations
     WHERE lease_until < now() ORDER BY lease_until LIMIT :limit
""")
_WAKING = text("""
    SELECT id FROM entitlements WHERE wake_at <= :now ORDER BY wake_at LIMIT :limit
""")
# The order makes it one step into an index for each plan.
_OUTDATED = text("""
    SELECT entitlement_id FROM plans, LATERAL (
        SELECT entitlement_id FROM operations
         WHERE expected IS NOT NULL AND expected ->> 'plan_key' = plans.key
           AND CAST(expected ->> 'plan_version' AS integer) < plans.version
         ORDER BY CAST(expected ->> 'plan_version' AS integer) LIMIT :limit) AS outdated
     LIMIT :limit
""")
_RESTATED_AT_ONCE = 500

# Each min() is one step into a partial index, however large the tables are.
_ANYTHING_TO_DO = text("""
    SELECT :now >= least(
               (SELECT min(run_at) FROM operations
                 WHERE priced AND NOT held AND queued_until IS NULL),
               (SELECT min(run_at) FROM operations
                 WHERE NOT priced AND NOT held AND queued_until IS NULL),
               (SELECT min(wake_at) FROM entitlements))
        OR EXISTS (SELECT FROM plans WHERE waking_after IS NOT NULL)
        OR now() >= least(
               (SELECT min(queued_until) FROM operations WHERE priced),
               (SELECT min(queued_until) FROM operations WHERE NOT priced),
               (SELECT min(lease_until) FROM operations),
               (SELECT min(next_attempt_at) FROM events WHERE delivered_at IS NULL))
""")
_NEXT_DUE = text("""
    SELECT least((SELECT min(run_at) FROM operations
                   WHERE priced AND NOT held AND queued_until IS NULL AND run_at > :after),
                 (SELECT min(run_at) FROM operations
                   WHERE NOT priced AND NOT held AND queued_until IS NULL AND run_at > :after))
""")


def next_due(db: Connection, after: datetime) -> datetime | None:
    instant: datetime | None = db.scalar(_NEXT_DUE, {"after": after})
    return instant


def anything_to_do(db: Connection, now: datetime) -> bool:
    return bool(db.scalar(_ANYTHING_TO_DO, {"now": now}))


def mark_queued(
    db: Connection, *, priced: bool, lapsed: bool, now: datetime, until: datetime, limit: int
) -> list[tuple[UUID, int]]:
    """Mark due operations as queued, oldest first. Returns each id and its lost messages."""
    query = _MARK_LAPSED if lapsed else _MARK_WAITING
    rows = db.execute(query, {"priced": priced, "now": now, "until": until, "limit": limit})
    return [(row.id, row.republished) for row in rows]


def any_mark_lapsed(db: Connection, *, priced: bool) -> bool:
    return bool(db.scalar(_ANY_LAPSED, {"priced": priced}))


def unmark(db: Connection, ids: list[UUID]) -> None:
    db.execute(_UNMARK, {"ids": ids})


def entitlements_with_abandoned_work(db: Connection, limit: int) -> list[UUID]:
    return list(db.scalars(_ABANDONED, {"limit": limit}))


def waking_entitlements(db: Connection, now: datetime, limit: int | None) -> list[UUID]:
    return list(db.scalars(_WAKING, {"now": now, "limit": limit}))


def with_outdated_amounts(db: Connection) -> list[UUID]:
    """Some of the entitlements whose plan has changed since their expectation was stored."""
    return list(db.scalars(_OUTDATED, {"limit": _RESTATED_AT_ONCE}))


def paused_and_waking(db: Connection, now: datetime) -> list[UUID]:
    query = text("SELECT id FROM entitlements WHERE wake_at <= :now AND pause IS NOT NULL")
    return list(db.scalars(query, {"now": now}))
