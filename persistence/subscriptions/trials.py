"""The history that decides who may still have a trial."""

from uuid import UUID

from sqlalchemy import Connection, text

from persistence.subscriptions.store import lock_owner

_TRIAL_OF_OWNER = text("""
    SELECT e.id FROM entitlements e
      JOIN periods p ON p.entitlement_id = e.id
      JOIN plans ON plans.key = p.plan_key
     WHERE e.owner_id = :owner_id AND p.kind = 'Trial' AND plans.model_key = :model
     LIMIT 1
""")
_HAD_A_PRICE = text("SELECT EXISTS (SELECT FROM periods WHERE entitlement_id = :id AND amount > 0)")


def lock_and_find(db: Connection, owner_id: str, model: str) -> UUID | None:
    """The subscription on which the owner had a trial. The lock makes a rival wait for ours."""
    lock_owner(db, owner_id)
    found: UUID | None = db.scalar(_TRIAL_OF_OWNER, {"owner_id": owner_id, "model": model})
    return found


def had_a_priced_period(db: Connection, entitlement_id: UUID) -> bool:
    return bool(db.scalar(_HAD_A_PRICE, {"id": entitlement_id}))
