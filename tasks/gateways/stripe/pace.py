"""Keeps the requests of all processes within Stripe's limits.

They share one timetable. A piece of work books as much of it as its requests would need if they
had the account to themselves, so the sum fits both the account's limit and each endpoint's.
"""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial
from typing import TypeVar
from urllib.parse import urlsplit

from tenacity import AsyncRetrying, RetryCallState, retry_if_result

from persistence.operating import installation
from tasks.outbound.calls import Reply
from tasks.runtime.services import Services
from tasks.runtime.settings import STRIPE_ENDPOINT_PACE

T = TypeVar("T")
Send = Callable[[], Awaitable[Reply]]
# Books so many seconds of the timetable, and returns when they begin.
Book = Callable[[float], Awaitable[None]]

_PATIENCE_OF_READING = 185  # It holds no lease.
_WAITS_IN_A_CALL = 8  # A renewal's four requests may together wait for half of its time.
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 60


@dataclass
class Pace:
    """For one piece of work, whose requests follow one another."""

    book: Book
    requests_a_second: float
    patience: float  # The seconds for which one request waits out 429s.
    timeout: float | None = None  # For each request, not counting the waits.
    booked: float = 0
    _sent: Counter[str] = field(default_factory=Counter)

    async def run(self, work: Awaitable[T]) -> T:
        token = _current.set(self)
        try:
            return await work
        finally:
            _current.reset(token)

    async def send(self, endpoint: str, request: Send) -> Reply:
        """Stripe has done nothing when it answers 429, so the same request can go again."""
        retrying = AsyncRetrying(
            retry=retry_if_result(lambda reply: reply.status == 429),
            wait=_backoff,
            stop=lambda state: state.idle_for + state.upcoming_sleep > self.patience,
            retry_error_callback=_last_reply,
        )
        return await retrying(self._send_in_turn, endpoint, request)

    async def _send_in_turn(self, endpoint: str, request: Send) -> Reply:
        self._sent[endpoint] += 1
        needed = max(
            self._sent.total() / self.requests_a_second,
            max(self._sent.values()) / STRIPE_ENDPOINT_PACE,
        )
        if needed > self.booked:
            more, self.booked = needed - self.booked, needed
            await self.book(more)
        async with asyncio.timeout(self.timeout):
            return await request()


_current: ContextVar[Pace | None] = ContextVar("pace", default=None)


async def send(method: str, url: str, request: Send) -> Reply:
    """At the pace that this work runs under, if any."""
    pace = _current.get()
    return await (pace.send(_endpoint(method, url), request) if pace else request())


def of_a_renewal(services: Services) -> Pace | None:
    """It took its first turn before its claim. None if RENEWALS_BILLING_RATE sets the pace."""
    settings = services.settings
    if settings.billing_rate or not settings.billing_pace:
        return None
    book, patience = partial(_book_with_all, services), settings.call_timeout / _WAITS_IN_A_CALL
    return Pace(book, settings.stripe_request_pace, patience, booked=1 / settings.billing_pace)


def for_reading(services: Services) -> Callable[[], Pace]:
    """Under RENEWALS_BILLING_RATE the shared timetable counts renewals, so it keeps its own."""
    settings = services.settings
    book = _OwnTimetable().book if settings.billing_rate else partial(_book_with_all, services)
    return partial(
        Pace, book, settings.stripe_request_pace, _PATIENCE_OF_READING, settings.call_timeout
    )


async def _book_with_all(services: Services, seconds: float) -> None:
    length = timedelta(seconds=seconds)
    begins = await asyncio.to_thread(
        services.transact,
        lambda work: installation.take_turn(work.db, length).total_seconds() + time.monotonic(),
    )
    await asyncio.sleep(begins - time.monotonic())


class _OwnTimetable:
    _free_at = 0.0

    async def book(self, seconds: float) -> None:
        begins = max(self._free_at, time.monotonic())
        self._free_at = begins + seconds
        await asyncio.sleep(begins - time.monotonic())


def _endpoint(method: str, url: str) -> str:
    """Every second part of a path is an id, as in payment_intents/pi_1/confirm."""
    parts = urlsplit(url).path.rpartition("/v1/")[2].split("/")
    parts[1::2] = ["*"] * len(parts[1::2])
    return f"{method.upper()} {'/'.join(parts)}"


def _backoff(state: RetryCallState) -> float:
    asked = _last_reply(state).retry_after or timedelta(0)
    doubling = _FIRST_WAIT * 2.0 ** (state.attempt_number - 1)
    return min(max(doubling, asked.total_seconds()), _LONGEST_WAIT)


def _last_reply(state: RetryCallState) -> Reply:
    assert state.outcome is not None
    reply: Reply = state.outcome.result()
    return reply
