"""Owners who have, or would get, two live subscriptions in one model."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import Connection, text

from persistence.listing import AnyRow

# As last saved. Suspending one that has ended does not make it live.
_IS_LIVE = """
    e.status NOT IN ('Expired', 'Revoked') AND NOT (e.status = 'Suspended' AND EXISTS (
        SELECT FROM lapses AS l WHERE l.entitlement_id = e.id AND l.ends_at IS NULL
           AND l.cause IN ('Cancelled', 'Unpaid', 'RanOut')))
"""
# The inner query needs only the index of owners, and leaves few rows to read.
_WITH_TWO = text(f"""
    SELECT array_agg(e.id ORDER BY e.number) AS ids, count(*) OVER () AS total
      FROM entitlements AS e JOIN plans AS p ON p.key = e.plan_key
     WHERE e.owner_id IN (SELECT owner_id FROM entitlements GROUP BY 1 HAVING count(*) > 1)
       AND e.plan_key = ANY(:plan_keys) AND {_IS_LIVE}
     GROUP BY e.owner_id, p.model_key HAVING count(*) > 1 ORDER BY min(e.number) LIMIT 10
""")
_OF_OWNERS = text("SELECT id FROM entitlements WHERE owner_id = ANY(:owner_ids)")
_EXCLUSIVE = text("""
    SELECT p.key, p.model_key FROM plans AS p JOIN models AS m ON m.key = p.model_key
     WHERE m.exclusive
""")


def exclusive_plans(db: Connection) -> dict[str, str]:
    """Each with its model."""
    return {row.key: row.model_key for row in db.execute(_EXCLUSIVE)}


def owners_with_two(db: Connection, plan_keys: list[str]) -> Sequence[AnyRow]:
    """The first few, each with the `total`."""
    return db.execute(_WITH_TWO, {"plan_keys": plan_keys}).all() if plan_keys else []


def owned_by_any(db: Connection, owner_ids: list[str]) -> Sequence[UUID]:
    return db.scalars(_OF_OWNERS, {"owner_ids": owner_ids}).all()
