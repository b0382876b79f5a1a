"""Which discounts an owner has had."""

from uuid import UUID

from sqlalchemy import Connection, text

from persistence.subscriptions.store import lock_owner

# An upgrade holds its discount while it can still be paid. A sign-up that ended unpaid has none.
_HOLDER = text("""
    SELECT e.id FROM entitlements e
      LEFT JOIN operations upgrading ON upgrading.id = e.upgrade_id
     WHERE e.owner_id = :owner_id
       AND (e.discounts_had @> to_jsonb(CAST(:key AS text))
            OR upgrading.upgrade #>> '{discount,key}' = :key)
       AND NOT (e.period_number = 0 AND e.status IN ('Expired', 'Revoked'))
     LIMIT 1
""")


def lock_and_find(db: Connection, owner_id: str, key: str) -> UUID | None:
    """The subscription on which the owner got it. The lock makes a rival wait for ours."""
    lock_owner(db, owner_id)
    found: UUID | None = db.scalar(_HOLDER, {"owner_id": owner_id, "key": key})
    return found
