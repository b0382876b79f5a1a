"""Sign-ups that wait for their customers. They hold names and addresses, so none is kept long."""

from datetime import timedelta
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import Connection, text

from domain.commands.checkout import Checkout

_DOCUMENT = TypeAdapter(Checkout)
_PUT = text("""
    INSERT INTO checkouts (id, owner_id, made_at, document) VALUES (:id, :owner, now(), :document)
        ON CONFLICT (id) DO UPDATE SET document = excluded.document
""")
_TAKE_TURN = "SELECT pg_advisory_xact_lock(hashtextextended('checkout ' || owner_id, 0))"
_LOCK_OWNER = text(f"{_TAKE_TURN} FROM checkouts WHERE id = :id")
_LOCK_SUBSCRIBER = text(f"{_TAKE_TURN} FROM entitlements WHERE id = :id")
_GET = text("SELECT document, now() - made_at FROM checkouts WHERE id = :id FOR NO KEY UPDATE")
_CUSTOMER = text("""
    SELECT customer_id FROM method_setups JOIN checkouts ON checkouts.id = checkout_id
     WHERE owner_id = :owner AND session_id IS NOT NULL ORDER BY asked_at DESC LIMIT 1
""")
_PRUNE = text("""
    DELETE FROM checkouts WHERE made_at < now() - interval '2 days' AND NOT EXISTS (
        SELECT FROM method_setups WHERE checkout_id = checkouts.id AND due_at IS NOT NULL)
""")


def put(db: Connection, checkout: Checkout) -> None:
    document = _DOCUMENT.dump_json(checkout).decode()
    db.execute(_PUT, {"id": checkout.id, "owner": checkout.owner_id, "document": document})


def lock(db: Connection, id: UUID) -> tuple[Checkout, timedelta] | None:
    """With its age. The checkouts of one owner take turns, so each sees what the last has done."""
    db.execute(_LOCK_OWNER, {"id": id})
    row = db.execute(_GET, {"id": id}).first()
    return (_DOCUMENT.validate_json(row[0]), row[1]) if row else None


def lock_those_of_its_owner(db: Connection, entitlement_id: UUID) -> None:
    """Take it before the subscription's row, as a checkout does, or the two could deadlock."""
    db.execute(_LOCK_SUBSCRIBER, {"id": entitlement_id})


def last_customer(db: Connection, owner_id: str) -> str | None:
    """The gateway's customer for whom a checkout of this owner last opened a form."""
    return db.execute(_CUSTOMER, {"owner": owner_id}).scalar()


def prune(db: Connection) -> None:
    db.execute(_PRUNE)
