"""A POST signed by the Standard Webhooks scheme, bounded in time and in size."""

import threading
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache

import httpx
from pydantic import SecretStr
from standardwebhooks import Webhook

from tasks.watchdog import Watchdog

LARGEST_REPLY = 64 * 1024
_LONGEST_RETRY_AFTER = timedelta(days=7)
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes | None  # None if it was too large.
    retry_after: timedelta | None


class NoReply(Exception):
    """Its message never holds the URL, which may hold a secret."""


class TimedOut(NoReply):
    pass


def post(url: SecretStr, secret: SecretStr, message_id: str, body: str, timeout: float) -> Reply:
    now = datetime.now(UTC)
    headers = {
        "Content-Type": "application/json",
        "Accept-Encoding": "identity",
        "Connection": "close",
        "User-Agent": "renewal-worker",
        "Idempotency-Key": message_id,
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret.get_secret_value()).sign(message_id, now, body),
    }
    client, watchdog = tools()
    try:
        with (
            watchdog.limit(timeout) as extensions,
            client.stream(
                "POST",
                url.get_secret_value(),
                headers=headers,
                content=body,
                timeout=timeout,
                extensions=extensions,
            ) as response,
        ):
            return _read(response)
    except (TimeoutError, httpx.TimeoutException):
        raise TimedOut(f"no complete reply within {timeout:g} s") from None
    except httpx.HTTPError as error:
        raise NoReply(f"{type(error).__name__}: {error}"[:200].removesuffix(": ")) from None


def _read(response: httpx.Response) -> Reply:
    retry_after = _retry_after(response.headers.get("Retry-After", ""))
    received = b""
    for chunk in response.iter_bytes():
        received += chunk
        if len(received) > LARGEST_REPLY:
            return Reply(response.status_code, None, retry_after)
    return Reply(response.status_code, received, retry_after)


def tools() -> tuple[httpx.Client, Watchdog]:
    """Made on first use, which is after any fork, and takes a good part of a second."""
    with _ONE_AT_A_TIME:
        return _tools()


@cache
def _tools() -> tuple[httpx.Client, Watchdog]:
    # A connection for each call: one that is kept may have been closed by the other side.
    limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
    return httpx.Client(limits=limits), Watchdog()


def _retry_after(header: str) -> timedelta | None:
    seconds = 0.0
    if header.isascii() and header.isdigit():
        seconds = float(header)
    else:
        with suppress(ValueError, OverflowError):
            date = parsedate_to_datetime(header)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    if seconds <= 0:
        return None
    return timedelta(seconds=min(seconds, _LONGEST_RETRY_AFTER.total_seconds()))
