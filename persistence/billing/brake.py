"""The brake, which keeps every worker from calling billing, and where the database is at home."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection, text

from persistence.billing.high_water import IS_COMPARED
from persistence.connection.database import direct

# A restore writes the row anew, in another table and under another transaction id. A restart, a
# standby and pg_upgrade keep all three values.
_DATABASE = "(SELECT oid FROM pg_database WHERE datname = current_database())"
_PLACE = f"concat_ws(' ', {_DATABASE}, CAST(CAST('home' AS regclass) AS oid), {{}})"
_HAS_MOVED = f"(SELECT place <> {_PLACE.format('xmin')} FROM home)"
_SETTLE = text(f"""
    UPDATE home SET place = {_PLACE.format("CAST(pg_current_xact_id() AS xid)")},
                    folder = coalesce(:folder, folder)
""")
_STATE = f"SELECT braked_at, braked_by, brake_reason, {_HAS_MOVED} FROM installation"
_HOLDS = f"SELECT braked_at IS NOT NULL OR {_HAS_MOVED} OR NOT {IS_COMPARED} FROM installation"


@dataclass(frozen=True, slots=True)
class Brake:
    since: datetime
    by: str
    reason: str | None


def state(db: Connection) -> tuple[Brake | None, bool]:
    """The brake if it was put on, and whether the database has moved since it last settled."""
    ((since, by, reason, has_moved),) = direct(db, _STATE)
    return (Brake(since, by, reason) if since else None), has_moved


def holds_billing(db: Connection) -> bool:
    """It is on, or the next scan may find that it has to be."""
    ((holds,),) = direct(db, _HOLDS)
    return bool(holds)


def put_on(db: Connection, brake: Brake) -> None:
    query = "UPDATE installation SET braked_at = :since, braked_by = :by, brake_reason = :reason"
    db.execute(text(query), {"since": brake.since, "by": brake.by, "reason": brake.reason})


def take_off(db: Connection) -> None:
    db.execute(
        text("UPDATE installation SET braked_at = NULL, braked_by = NULL, brake_reason = NULL")
    )


def lock_home(db: Connection) -> str | None:
    """Returns the mark of the data folder that it was last started from, if any."""
    folder: str | None = db.scalar(text("SELECT folder FROM home FOR UPDATE"))
    return folder


def settle(db: Connection, folder: str | None = None) -> None:
    """From now on this is its home."""
    db.execute(_SETTLE, {"folder": folder})


def has_customers(db: Connection) -> bool:
    return bool(db.scalar(text("SELECT EXISTS (SELECT FROM entitlements)")))
