"""What the customer's page reads: the secret of its links, and when its buttons were pressed."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, select

from persistence.schema.tables import entitlements, installation, ledger


def link_secret(db: Connection) -> bytes:
    secret: UUID = db.execute(select(installation.c.link_secret)).scalar_one()
    return secret.bytes


def addressee(db: Connection, entitlement_id: UUID) -> tuple[str | None, int | None] | None:
    """Its address, and how often that has changed. None if it is unknown or erased."""
    query = select(entitlements.c["email", "email_changes"])
    row = db.execute(query.filter_by(id=entitlement_id, erased_at=None)).one_or_none()
    return (row.email, row.email_changes) if row else None


def entry_times(
    db: Connection, entitlement_id: UUID, reason_code: str, since: datetime
) -> list[datetime]:
    """Oldest first."""
    at = ledger.c.occurred_at
    query = select(at).filter_by(entitlement_id=entitlement_id, reason_code=reason_code)
    return list(db.scalars(query.where(at > since).order_by(at)))
