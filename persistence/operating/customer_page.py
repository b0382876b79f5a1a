"""What the customer's page reads: the secret of its links, and when its buttons were pressed."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, select

from persistence.schema.tables import entitlements, installation, ledger


def link_secret(db: Connection) -> bytes:
    secret: UUID = db.execute(select(installation.c.link_secret)).scalar_one()
    return secret.bytes


def email_of(db: Connection, entitlement_id: UUID) -> str | None:
    email: str | None = db.scalar(select(entitlements.c.email).filter_by(id=entitlement_id))
    return email


def entry_times(
    db: Connection, entitlement_id: UUID, reason_code: str, since: datetime
) -> list[datetime]:
    """Oldest first."""
    at = ledger.c.occurred_at
    query = select(at).filter_by(entitlement_id=entitlement_id, reason_code=reason_code)
    return list(db.scalars(query.where(at > since).order_by(at)))
