"""Who may ask."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import Connection

from domain.errors import Invalid, NotFound
from domain.model.states import Role, UserType
from domain.model.subscription import SYSTEM_USER
from persistence import access
from persistence.operating import sign_ins, users
from tasks.runtime.work import Work

_SIGN_IN_LASTS = timedelta(hours=12)


@dataclass(frozen=True, slots=True)
class Caller:
    user_id: str
    name: str
    role: Role


def create_token(
    work: Work,
    user_id: str,
    role: Role,
    kind: UserType = UserType.PERSON,
    name: str | None = None,
    email: str | None = None,
) -> tuple[UUID, str]:
    """The token's id and its secret, which is not stored."""
    if user_id == SYSTEM_USER:
        raise Invalid(
            "invalid_user", f"The user {SYSTEM_USER!r} is the worker itself. Pick another."
        )
    for text in (user_id, name or "-", email or "-"):
        if not (text.strip() and len(text) <= 200 and text.isprintable()):
            raise Invalid("invalid_user", "A user, name or email is 1 to 200 printable characters.")
    secret = f"rw_{secrets.token_urlsafe(32)}"
    users.put_user(work.db, user_id, kind, name, email)
    return users.add_token(work.db, user_id, role, _digest(secret)), secret


def revoke_token(work: Work, token_id: UUID) -> None:
    if not users.revoke_token(work.db, token_id):
        raise NotFound("not_found", f"There is no token {token_id}. See `renewals token list`.")


def authenticate(work: Work, secret: str) -> Caller | None:
    return caller_with(work.db, secret)


def caller_with(db: Connection, secret: str) -> Caller | None:
    """Never cached, so that a revoked token stops at once."""
    holder = users.holder_of(db, _digest(secret))
    return _caller(holder) if holder else None


def caller_and_owned_by(
    db: Connection, secret: str, owner_id: str, key: str | None
) -> tuple[Caller, access.Owned] | None:
    """`caller_with`, and in the same round trip what the access check needs."""
    found = access.holder_and_owned_by(db, _digest(secret), owner_id, key)
    return (_caller(found[0]), found[1]) if found else None


def _caller(holder: users.Holder) -> Caller:
    user_id, name, role = holder
    return Caller(user_id, name, Role(role))


def sign_in(work: Work, token: str) -> str:
    """A secret for the console alone, which is not stored. The token has to be a valid one."""
    secret = secrets.token_urlsafe(32)
    sign_ins.remove_expired(work.db)
    sign_ins.add(work.db, _digest(secret), _digest(token), _SIGN_IN_LASTS)
    return secret


def signed_in(work: Work, secret: str) -> Caller | None:
    holder = sign_ins.holder_of(work.db, _digest(secret))
    return Caller(*holder) if holder else None


def sign_out(work: Work, secret: str) -> None:
    sign_ins.remove(work.db, _digest(secret))


def _digest(text: str) -> bytes:
    # A token is 256 random bits, so a slow hash would add nothing.
    return hashlib.sha256(text.encode(errors="replace")).digest()
