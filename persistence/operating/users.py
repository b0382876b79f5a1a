"""Users, their tokens, and the answers stored under their idempotency keys."""

from collections.abc import Sequence
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection, delete, func, select, tuple_, update
from sqlalchemy.dialects.postgresql import insert

from domain.model.records import new_id
from domain.model.states import Role, UserType
from persistence.connection.database import direct
from persistence.listing import AnyRow
from persistence.schema.tables import idempotency_keys, tokens, users

_TOKENS = select(
    tokens.c.id,
    tokens.c.user_id,
    users.c.name,
    tokens.c.role,
    tokens.c.created_at,
    tokens.c.revoked_at,
).join_from(tokens, users)
Holder = tuple[str, str, str]  # The id, name and role that a token stands for.
HOLDER = """
    SELECT u.id, u.name, CAST(t.role AS text) FROM tokens AS t JOIN users AS u ON u.id = t.user_id
     WHERE t.digest = %(digest)s AND t.revoked_at IS NULL
"""
_RESERVE_KEY = """
    INSERT INTO idempotency_keys (user_id, key, request_digest, answer, created_at)
    VALUES (%(user_id)s, %(key)s, %(fingerprint)s, '', now()) ON CONFLICT DO NOTHING RETURNING 1
"""
_STORE_ANSWER = """
    UPDATE idempotency_keys SET answer = %(answer)s WHERE user_id = %(user_id)s AND key = %(key)s
"""


def put_user(
    db: Connection, user_id: str, kind: UserType, name: str | None = None, email: str | None = None
) -> None:
    """An existing user keeps whatever is not given."""
    query = insert(users).values(id=user_id, name=name or user_id, email=email, type=kind)
    kept = {"name": name or users.c.name, "email": email or users.c.email}
    if name or email:
        db.execute(query.on_conflict_do_update(index_elements=["id"], set_=kept))
    else:
        db.execute(query.on_conflict_do_nothing())


def add_token(db: Connection, user_id: str, role: Role, digest: bytes) -> UUID:
    token_id = new_id()
    row = {"id": token_id, "user_id": user_id, "role": role, "digest": digest}
    db.execute(insert(tokens).values(created_at=func.now(), **row))
    return token_id


def holder_of(db: Connection, digest: bytes) -> Holder | None:
    """None if the token is unknown or revoked."""
    return next(iter(direct(db, HOLDER, {"digest": digest})), None)


def all_tokens(db: Connection) -> Sequence[AnyRow]:
    return db.execute(_TOKENS.order_by(tokens.c.id)).all()


def revoke_token(db: Connection, token_id: UUID) -> bool:
    revoked_at = func.coalesce(tokens.c.revoked_at, func.now())
    query = update(tokens).where(tokens.c.id == token_id).values(revoked_at=revoked_at)
    return db.execute(query).rowcount == 1


def reserve_key(db: Connection, user_id: str, key: str, fingerprint: bytes) -> AnyRow | None:
    """None if the key is new. Otherwise its row, once a request that holds it has finished."""
    row = {"user_id": user_id, "key": key, "fingerprint": fingerprint}
    if direct(db, _RESERVE_KEY, row):
        return None
    return db.execute(select(idempotency_keys).filter_by(user_id=user_id, key=key)).one()


def store_answer(db: Connection, user_id: str, key: str, answer: str) -> None:
    direct(db, _STORE_ANSWER, {"user_id": user_id, "key": key, "answer": answer})


def delete_answers(db: Connection, older_than: timedelta, limit: int) -> int:
    key = (idempotency_keys.c.user_id, idempotency_keys.c.key)
    some = select(*key).where(idempotency_keys.c.created_at < func.now() - older_than).limit(limit)
    return db.execute(delete(idempotency_keys).where(tuple_(*key).in_(some))).rowcount
