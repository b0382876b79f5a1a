"""A POST signed by the Standard Webhooks scheme, bounded in time and in size."""

import asyncio
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache

import httpx
from pydantic import SecretStr
from standardwebhooks import Webhook

LARGEST_REPLY = 64 * 1024
_LONGEST_RETRY_AFTER = timedelta(days=7)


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
        "User-Agent": "renewal-worker",
        "Idempotency-Key": message_id,
        "webhook-id": message_id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(secret.get_secret_value()).sign(message_id, now, body),
    }
    # httpx limits each read, which a dribbling server never exceeds. Cancelling limits the whole.
    exchange = _exchange(url.get_secret_value(), headers, body)
    try:
        return asyncio.run(asyncio.wait_for(exchange, timeout))
    except TimeoutError:
        raise TimedOut(f"no complete reply within {timeout:g} s") from None
    except httpx.HTTPError as error:
        raise NoReply(f"{type(error).__name__}: {error}"[:200].removesuffix(": ")) from None


async def _exchange(url: str, headers: dict[str, str], body: str) -> Reply:
    async with (
        httpx.AsyncClient(verify=_tls(), timeout=None) as client,
        client.stream("POST", url, headers=headers, content=body) as response,
    ):
        retry_after = _retry_after(response.headers.get("Retry-After", ""))
        received = b""
        async for chunk in response.aiter_bytes():
            received += chunk
            if len(received) > LARGEST_REPLY:
                return Reply(response.status_code, None, retry_after)
        return Reply(response.status_code, received, retry_after)


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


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
