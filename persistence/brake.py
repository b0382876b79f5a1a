"""The brake, which keeps every worker from calling billing."""

from sqlalchemy import Connection

from persistence.database import direct


def is_on(db: Connection) -> bool:
    ((braked,),) = direct(db, "SELECT braked_at IS NOT NULL FROM installation")
    return bool(braked)
