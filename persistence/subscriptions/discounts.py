"""Which discounts an owner has had."""

from collections.abc import Iterator
from uuid import UUID

from sqlalchemy import Connection, text

from domain.renewal.siblings import discounts_taken
from persistence.subscriptions import store

_CANDIDATES = text("""
    SELECT id FROM entitlements
     WHERE owner_id = ANY(:owners) AND (discounts_had IS NOT NULL OR upgrade_id IS NOT NULL)
""")


def taken_by(db: Connection, owners: list[str]) -> Iterator[tuple[str, str, UUID]]:
    """The owner, the discount's key, and the subscription on which they got it."""
    if ids := db.scalars(_CANDIDATES, {"owners": owners}).all():
        for each in store.load(db, ids):
            entitlement = each.entitlement
            yield from (
                (entitlement.owner_id, key, entitlement.id) for key in discounts_taken(each)
            )


def lock_and_find(
    db: Connection, owner_id: str, key: str, besides: UUID | None = None
) -> UUID | None:
    """The subscription on which the owner got it. The lock makes a rival wait for ours."""
    store.lock_owner(db, owner_id)
    holders = (holder for _, taken, holder in taken_by(db, [owner_id]) if taken == key)
    return next((holder for holder in holders if holder != besides), None)
