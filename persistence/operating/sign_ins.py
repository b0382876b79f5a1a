"""Sign-ins to the console. Their times are the database's, so a sandbox's clock ends none."""

from datetime import timedelta

from sqlalchemy import Connection, delete, func, insert, select

from persistence.listing import AnyRow
from persistence.schema.tables import sign_ins, tokens, users


def add(db: Connection, digest: bytes, token_digest: bytes, lasts: timedelta) -> None:
    token_id = select(tokens.c.id).where(tokens.c.digest == token_digest).scalar_subquery()
    row = {"digest": digest, "token_id": token_id, "expires_at": func.now() + lasts}
    db.execute(insert(sign_ins).values(row))


def holder_of(db: Connection, digest: bytes) -> AnyRow | None:
    """The user's id, name and role, unless the sign-in has expired or its token is revoked."""
    query = (
        select(users.c.id, users.c.name, tokens.c.role)
        .select_from(sign_ins.join(tokens).join(users))
        .where(sign_ins.c.digest == digest, sign_ins.c.expires_at > func.now())
        .where(tokens.c.revoked_at.is_(None))
    )
    return db.execute(query).one_or_none()


def remove(db: Connection, digest: bytes) -> None:
    db.execute(delete(sign_ins).where(sign_ins.c.digest == digest))


def remove_expired(db: Connection) -> None:
    db.execute(delete(sign_ins).where(sign_ins.c.expires_at <= func.now()))
