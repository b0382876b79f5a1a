"""What was confirmed is what is done.

Rehearse a use case with `Services.rehearse`, show what it did, and hand out a `token_for` that.
When the token comes back, run the same use case under `confirmed`.

The `request` says what was asked for, and of whom. The `summary` says what came of it: all that
has to hold, and nothing that time alone moves.
"""

import hmac
import re
import secrets
import struct
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from domain.errors import Conflict
from domain.model.subscription import SYSTEM_USER
from persistence.operating import customer_page
from tasks.runtime.once import digest, once
from tasks.runtime.work import Work

STALE = "quote_stale"
LIFETIME = timedelta(hours=1)

# A token is this claim and its signature, in base64.
_CLAIM = struct.Struct("!12sq16s")  # A nonce, when it was shown, and the summary's digest.
_SIGNATURE_BYTES = 18
_TOKEN = re.compile(r"[\w-]{72}", re.ASCII)
_EPOCH, _TICK = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)


class Done(NamedTuple):
    summary: str
    answer: str  # It is stored, and given to a repeat.


def token_for(work: Work, request: str, summary: str) -> str:
    """Call it in the rehearsal, after the use case."""
    shown_at = (work.priced_at - _EPOCH) // _TICK
    claim = _CLAIM.pack(secrets.token_bytes(12), shown_at, digest(summary))
    return urlsafe_b64encode(claim + _signature(work, claim, request)).decode()


def confirmed(
    work: Work,
    token: str,
    request: str,
    act: Callable[[], Done],
    lifetime: timedelta = LIFETIME,
    payment: str = "",
) -> str:
    """Act once, at the price that was shown. If it comes out otherwise, refuse with `STALE`.

    A `payment` is the reference of money that was taken since. Another payment is no repeat.
    """
    _read(work, token, request)

    def as_shown() -> str:
        price_as_shown(work, token, request, lifetime)
        done = act()
        check_unchanged(work, token, request, done.summary)
        return done.answer

    # Under the worker's own name, so that it counts once whoever sends it.
    return once(work, SYSTEM_USER, token + payment, request, as_shown)


def price_as_shown(work: Work, token: str, request: str, lifetime: timedelta = LIFETIME) -> None:
    shown_at, _ = _read(work, token, request)
    if work.now - shown_at > lifetime:
        raise stale("It is too old")
    work.priced_at = shown_at


def check_unchanged(work: Work, token: str, request: str, summary: str) -> None:
    _, shown = _read(work, token, request)
    if not digest(summary).startswith(shown):
        raise stale("Something has changed since")


def stale(why: str) -> Conflict:
    message = f"The quote no longer holds, so nothing was done. {why}. Ask for a new one."
    return Conflict(STALE, message, "Quote")


def _read(work: Work, token: str, request: str) -> tuple[datetime, bytes]:
    raw = urlsafe_b64decode(token) if _TOKEN.fullmatch(token) else b""
    claim, signature = raw[: _CLAIM.size], raw[_CLAIM.size :]
    if not hmac.compare_digest(signature, _signature(work, claim, request)):
        raise stale("It was not given for this request")
    _, shown_at, shown = _CLAIM.unpack(claim)
    return _EPOCH + shown_at * _TICK, shown


def _signature(work: Work, claim: bytes, request: str) -> bytes:
    key = hmac.digest(customer_page.link_secret(work.db), b"confirming", "sha256")
    return hmac.digest(key, claim + digest(request), "sha256")[:_SIGNATURE_BYTES]
