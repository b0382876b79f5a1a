"""Make a repeated request harmless."""

import hashlib
from collections.abc import Callable

from domain.errors import Conflict
from persistence.operating import users
from tasks.runtime.work import Work


def once(work: Work, user_id: str, key: str | None, request: str, act: Callable[[], str]) -> str:
    """Act, or replay the first answer. Key and change commit together or not at all."""
    if not key:
        return act()
    earlier = users.reserve_key(work.db, user_id, key, digest(request))
    if earlier is None:
        answer = act()
        users.store_answer(work.db, user_id, key, answer)
        return answer
    if not earlier.fingerprint:
        message = "This IdempotencyKey was used for a customer who has since been erased."
        raise Conflict("erased", message, "IdempotencyKey")
    if earlier.fingerprint != digest(request):
        message = "This IdempotencyKey was used for a different request."
        raise Conflict("idempotency_key_reused", message, "IdempotencyKey")
    return str(earlier.answer)


def digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
