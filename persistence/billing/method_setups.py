"""Customers' visits to the page on which a gateway saves a payment method."""

from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from uuid import UUID

from sqlalchemy import Connection, text

from persistence.listing import AnyRow


class SetupState(StrEnum):
    ASKED = "asked"
    OPEN = "open"
    VERIFYING = "verifying"  # The form is done, but a bank account can take days to confirm.
    SAVED = "saved"
    FAILED = "failed"


@dataclass(frozen=True, slots=True)
class Setup:
    id: UUID
    entitlement_id: UUID | None  # It is for either of these two.
    checkout_id: UUID | None
    customer_id: str
    currency: str
    age: timedelta
    state: SetupState
    session_id: str | None
    url: str | None


_COLUMNS = """
    id, entitlement_id, checkout_id, customer_id, currency, now() - asked_at AS age, state,
    session_id, url
"""
_ADD = text("""
    INSERT INTO method_setups
           (id, entitlement_id, checkout_id, customer_id, currency, asked_at, state, due_at)
    VALUES (:id, :entitlement, :checkout, :customer, :currency, now(), 'asked', now())
""")
_GET = text(f"SELECT {_COLUMNS} FROM method_setups WHERE id = :id")
_OF_A_DAY = text(f"""
    SELECT {_COLUMNS} FROM method_setups
     WHERE entitlement_id = :entitlement AND asked_at > now() - interval '1 day'
     ORDER BY asked_at DESC
""")
_OF_A_CHECKOUT = text(
    f"SELECT {_COLUMNS} FROM method_setups WHERE checkout_id = :checkout ORDER BY asked_at DESC"
)
_TAKE = text(f"""
    UPDATE method_setups SET due_at = now() + :lease
     WHERE id = (SELECT id FROM method_setups WHERE due_at <= now()
                  ORDER BY state <> 'asked', due_at LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING {_COLUMNS}
""")
_OPEN = text("""
    UPDATE method_setups SET state = 'open', session_id = :session, url = :url,
           customer_id = :customer, due_at = now() + :wait WHERE id = :id AND state = 'asked'
""")
_MOVE = text("""
    UPDATE method_setups SET state = :state, due_at = now() + CAST(:wait AS interval)
     WHERE id = :id AND state = :was
""")
_HURRY = text("""
    UPDATE method_setups SET due_at = least(due_at, now())
     WHERE customer_id = :customer AND state IN ('open', 'verifying')
""")
_PRUNE = text(
    "DELETE FROM method_setups WHERE due_at IS NULL AND asked_at < now() - interval '1 day'"
)


def add(
    db: Connection,
    id: UUID,
    customer_id: str,
    currency: str,
    *,
    entitlement_id: UUID | None = None,
    checkout_id: UUID | None = None,
) -> None:
    purpose = {"entitlement": entitlement_id, "checkout": checkout_id}
    db.execute(_ADD, {"id": id, "customer": customer_id, "currency": currency, **purpose})


def get(db: Connection, id: UUID) -> Setup | None:
    return next(map(_setup, db.execute(_GET, {"id": id})), None)


def of_the_last_day(db: Connection, entitlement_id: UUID) -> list[Setup]:
    """Newest first."""
    return [_setup(row) for row in db.execute(_OF_A_DAY, {"entitlement": entitlement_id})]


def of_a_checkout(db: Connection, checkout_id: UUID) -> list[Setup]:
    """Newest first."""
    return [_setup(row) for row in db.execute(_OF_A_CHECKOUT, {"checkout": checkout_id})]


def take(db: Connection, lease: timedelta) -> Setup | None:
    """One that is due. If its worker dies, it is due again after the lease."""
    return next(map(_setup, db.execute(_TAKE, {"lease": lease})), None)


def opened(
    db: Connection, id: UUID, customer_id: str, session_id: str, url: str, wait: timedelta
) -> None:
    page = {"customer": customer_id, "session": session_id, "url": url}
    db.execute(_OPEN, {"id": id, "wait": wait, **page})


def move(db: Connection, setup: Setup, state: SetupState, wait: timedelta | None = None) -> bool:
    """False if another worker has moved it on. Without a `wait` it is finished."""
    values = {"id": setup.id, "was": setup.state.value, "state": state.value, "wait": wait}
    return db.execute(_MOVE, values).rowcount == 1


def hurry(db: Connection, customer_id: str) -> bool:
    """Have that billing customer's pages read again now. False if there are none."""
    return db.execute(_HURRY, {"customer": customer_id}).rowcount > 0


def prune(db: Connection) -> None:
    db.execute(_PRUNE)


def _setup(row: AnyRow) -> Setup:
    return Setup(**{**row._asdict(), "state": SetupState(row.state)})
