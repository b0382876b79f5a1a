"""Owners who have, or would get, two live subscriptions in one model."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import Connection, text

# It spares the reading of those that are long over. Which of the rest are live, the domain says.
# The inner query needs only the index of owners, and leaves few rows to read.
_CANDIDATES = text("""
    SELECT array_agg(e.id ORDER BY e.number)
      FROM entitlements AS e JOIN plans AS p ON p.key = e.plan_key
     WHERE e.owner_id IN (SELECT owner_id FROM entitlements GROUP BY 1 HAVING count(*) > 1)
       AND e.plan_key = ANY(:plan_keys) AND e.status <> 'Revoked'
       AND (e.status <> 'Expired' OR EXISTS (
            SELECT FROM operations AS o WHERE o.id IN (e.operation_id, e.upgrade_id)
               AND (coalesce(o.run_at, o.lease_until) IS NOT NULL OR o.failure_kind <> 'Decline')))
     GROUP BY e.owner_id, p.model_key HAVING count(*) > 1 ORDER BY min(e.number)
""")
_OF_OWNERS = text("SELECT id FROM entitlements WHERE owner_id = ANY(:owner_ids)")
_EXCLUSIVE = text("""
    SELECT p.key, p.model_key FROM plans AS p JOIN models AS m ON m.key = p.model_key
     WHERE m.exclusive
""")


def exclusive_plans(db: Connection) -> dict[str, str]:
    """Each with its model."""
    return {row.key: row.model_key for row in db.execute(_EXCLUSIVE)}


def candidates(db: Connection, plan_keys: list[str]) -> Sequence[list[UUID]]:
    """Each is several subscriptions of one owner in one model."""
    return db.scalars(_CANDIDATES, {"plan_keys": plan_keys}).all() if plan_keys else []


def owned_by_any(db: Connection, owner_ids: list[str]) -> Sequence[UUID]:
    return db.scalars(_OF_OWNERS, {"owner_ids": owner_ids}).all()
