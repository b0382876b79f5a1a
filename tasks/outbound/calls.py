"""Every HTTP call that leaves a process: one event loop, and connections that are kept."""

import asyncio
import os
import threading
from collections.abc import Coroutine, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from tasks.outbound.network import (
    CannotCallOut,
    certificate_advice,
    proxy_for,
    trusted_certificates,
)

if TYPE_CHECKING:
    import aiohttp

T = TypeVar("T")

_LONGEST_RETRY_AFTER = timedelta(days=7)
# Below what servers allow an idle connection (2 s and up), so that we close it and not they.
_KEPT_FOR = 1.0
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, slots=True)
class Reply:
    status: int
    body: bytes | None  # None if it was too large.
    headers: Mapping[str, str]

    @property
    def retry_after(self) -> timedelta | None:
        return parse_retry_after(self.headers.get("Retry-After", ""))


class NoReply(Exception):
    """Its message never holds the URL, which may hold a secret."""


class NeverLeft(NoReply):
    """There was no connection, so the other side has seen nothing."""


def start(call: Coroutine[Any, Any, T]) -> Future[T]:
    """Run it on this process's loop, from any other thread."""
    with _ONE_AT_A_TIME:
        loop = _loop(os.getpid())
    return asyncio.run_coroutine_threadsafe(call, loop)


@cache
def warm_up(_pid: int) -> None:
    """The first call would otherwise wait a good part of a second for imports and certificates."""

    async def open_session() -> None:
        with suppress(CannotCallOut):
            _session(os.getpid())

    start(open_session()).result()


async def request(
    method: str, url: str, headers: Mapping[str, str], body: str | None, largest: int
) -> Reply:
    """It has no time limit of its own: the caller puts one around all that it does."""
    import aiohttp  # Only a process that calls out pays for it.

    try:
        async with _session(os.getpid()).request(
            method, url, headers=headers, data=body, proxy=proxy_for(url), allow_redirects=False
        ) as response:
            received = b""
            async for chunk in response.content.iter_any():
                received += chunk
                if len(received) > largest:
                    return Reply(response.status, None, response.headers)
            return Reply(response.status, received, response.headers)
    except CannotCallOut as error:
        raise NeverLeft(str(error)) from None
    except aiohttp.ClientConnectorError as error:
        cause = f"cannot connect to {error.host}: {error.os_error}"[:200]
        raise NeverLeft(cause + certificate_advice(error.os_error)) from None
    except aiohttp.ClientHttpProxyError as error:
        raise NeverLeft(f"the proxy answered HTTP {error.status}") from None
    except aiohttp.InvalidURL:
        raise NeverLeft("its address is not a valid URL") from None
    except aiohttp.ClientError as error:
        raise NoReply(type(error).__name__) from None


def parse_retry_after(header: str) -> timedelta | None:
    seconds = 0.0
    if header.isascii() and header.isdigit():
        seconds = float(header)
    elif header:
        with suppress(ValueError, OverflowError):
            date = parsedate_to_datetime(header)
            seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    if seconds <= 0:
        return None
    return timedelta(seconds=min(seconds, _LONGEST_RETRY_AFTER.total_seconds()))


# Both are keyed by the process, since neither a thread nor a connection survives a fork.
@cache
def _loop(_pid: int) -> asyncio.AbstractEventLoop:
    import uvloop  # A call takes less CPU on it.

    loop = uvloop.new_event_loop()
    threading.Thread(target=loop.run_forever, name="outbound", daemon=True).start()
    return loop


@cache
def _session(pid: int) -> "aiohttp.ClientSession":
    import atexit

    import aiohttp

    connector = aiohttp.TCPConnector(
        limit=0, keepalive_timeout=_KEPT_FOR, ssl=trusted_certificates()
    )
    session = aiohttp.ClientSession(
        connector=connector,
        timeout=aiohttp.ClientTimeout(),
        cookie_jar=aiohttp.DummyCookieJar(),
        headers={"User-Agent": "renewal-worker", "Accept-Encoding": "identity"},
    )
    atexit.register(lambda: pid == os.getpid() and start(session.close()).result(5))
    return session
