"""The two clients. They differ only in how they send a request and how they sleep."""

import asyncio
import os
import time
import warnings
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, cast

import httpx

from renewals_client import _calls, _signatures
from renewals_client._exchange import Exchange, Steps
from renewals_client._models import Bill, Event, Reservation

P = ParamSpec("P")
T = TypeVar("T")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


class _Client(Generic[Http]):
    _http_class: type[Http]

    def __init__(
        self,
        url: str,
        token: str,
        *,
        events_secret: str | None = None,
        billing_secret: str | None = None,
        timeout: float = 5,
        transport: httpx.BaseTransport | httpx.AsyncBaseTransport | None = None,
    ) -> None:
        """`timeout` is the seconds to wait for an answer. Retries must begin within it."""
        # Left to httpx, either fault would look like an outage, and its error shows the token.
        url, token = url.strip(), token.strip()
        if not url.lower().startswith(("http://", "https://")):
            raise ValueError("The URL must start with http:// or https://.")
        if not (token and token.isascii() and token.isprintable()):
            raise ValueError("The token is empty, or has characters that no token has.")
        self._http: Http = self._http_class(
            base_url=url,
            headers={"Authorization": f"Bearer {token}"},
            transport=cast(Any, transport),
        )
        self._events_secret, self._billing_secret = events_secret, billing_secret
        self._timeout = timeout

    @classmethod
    def from_env(cls, *, timeout: float = 5) -> Self:
        """From RENEWALS_URL and RENEWALS_TOKEN, and the two secrets if they are set."""
        for name in ("RENEWALS_URL", "RENEWALS_TOKEN"):
            if not os.environ.get(name):
                raise ValueError(f"{name} is not set.")
        return cls(
            os.environ["RENEWALS_URL"],
            os.environ["RENEWALS_TOKEN"],
            events_secret=os.environ.get("RENEWALS_EVENTS_SECRET"),
            billing_secret=os.environ.get("RENEWALS_BILLING_SECRET"),
            timeout=timeout,
        )

    def verify_event(self, body: bytes, headers: _signatures.Headers) -> Event:
        """Takes the request's body as it came. Raises `BadSignature`."""
        return _signatures.event(self._events_secret, body, headers)

    def verify_bill(self, body: bytes, headers: _signatures.Headers) -> Bill:
        """Takes the request's body as it came. Raises `BadSignature`."""
        return _signatures.bill(self._billing_secret, body, headers)


def _pass_on_warnings(api: Exchange) -> None:
    while api.warnings:
        warnings.warn(api.warnings.pop(0), stacklevel=3)  # At the application's own line.


def _blocking(
    call: Callable[Concatenate[Exchange, P], Steps[T]],
) -> Callable[Concatenate["Renewals", P], T]:
    @wraps(call)
    def method(self: "Renewals", /, *args: P.args, **kwargs: P.kwargs) -> T:
        api = Exchange(self._http, self._timeout)
        steps = call(api, *args, **kwargs)
        outcome: object = None
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            finally:
                _pass_on_warnings(api)
            if isinstance(step, httpx.Request):
                try:
                    outcome = self._http.send(step)
                except httpx.RequestError as error:
                    outcome = error
            else:
                time.sleep(step)

    return method


def _awaitable(
    call: Callable[Concatenate[Exchange, P], Steps[T]],
) -> Callable[Concatenate["AsyncRenewals", P], Coroutine[Any, Any, T]]:
    @wraps(call)
    async def method(self: "AsyncRenewals", /, *args: P.args, **kwargs: P.kwargs) -> T:
        api = Exchange(self._http, self._timeout)
        steps = call(api, *args, **kwargs)
        outcome: object = None
        while True:
            try:
                step = steps.send(outcome)
            except StopIteration as end:
                return cast(T, end.value)
            finally:
                _pass_on_warnings(api)
            if isinstance(step, httpx.Request):
                try:
                    outcome = await self._http.send(step)
                except httpx.RequestError as error:
                    outcome = error
            else:
                await asyncio.sleep(step)

    return method


class Renewals(_Client[httpx.Client]):
    """Make one and keep it. Threads may share it."""

    _http_class = httpx.Client

    plans = _blocking(_calls.plans)
    access = _blocking(_calls.access)
    allowed = _blocking(_calls.allowed)
    subscription = _blocking(_calls.subscription)
    subscriptions = _blocking(_calls.subscriptions)
    payments = _blocking(_calls.payments)
    subscribe = _blocking(_calls.subscribe)
    consume = _blocking(_calls.consume)
    reverse = _blocking(_calls.reverse)
    upgrade_price = _blocking(_calls.upgrade_price)
    upgrade = _blocking(_calls.upgrade)
    pack_price = _blocking(_calls.pack_price)
    buy = _blocking(_calls.buy)
    switch = _blocking(_calls.switch)
    record_payment = _blocking(_calls.record_payment)
    record_refund = _blocking(_calls.record_refund)
    reverse_refund = _blocking(_calls.reverse_refund)
    undo = _blocking(_calls.undo)
    change = _blocking(_calls.change)
    cancel = _blocking(_calls.cancel)
    uncancel = _blocking(_calls.uncancel)
    pause = _blocking(_calls.pause)
    resume = _blocking(_calls.resume)
    update = _blocking(_calls.update)
    retry = _blocking(_calls.retry)
    checkout = _blocking(_calls.checkout)
    link = _blocking(_calls.link)
    _release = _blocking(_calls.release)

    @contextmanager
    def reserve(
        self, owner: str, limit: str, quantity: float, *, idempotency_key: str | None = None
    ) -> Iterator[Reservation]:
        """Consumes `quantity` for a block, and then gives back what is not `used`."""
        taken = self.consume(owner, limit, quantity, idempotency_key=idempotency_key)
        reservation, has_failed = Reservation(taken, quantity), True
        try:
            yield reservation
            has_failed = False
        finally:
            self._release(reservation, has_failed=has_failed)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncRenewals(_Client[httpx.AsyncClient]):
    """The same for asyncio. Make one for each event loop."""

    _http_class = httpx.AsyncClient

    plans = _awaitable(_calls.plans)
    access = _awaitable(_calls.access)
    allowed = _awaitable(_calls.allowed)
    subscription = _awaitable(_calls.subscription)
    subscriptions = _awaitable(_calls.subscriptions)
    payments = _awaitable(_calls.payments)
    subscribe = _awaitable(_calls.subscribe)
    consume = _awaitable(_calls.consume)
    reverse = _awaitable(_calls.reverse)
    upgrade_price = _awaitable(_calls.upgrade_price)
    upgrade = _awaitable(_calls.upgrade)
    pack_price = _awaitable(_calls.pack_price)
    buy = _awaitable(_calls.buy)
    switch = _awaitable(_calls.switch)
    record_payment = _awaitable(_calls.record_payment)
    record_refund = _awaitable(_calls.record_refund)
    reverse_refund = _awaitable(_calls.reverse_refund)
    undo = _awaitable(_calls.undo)
    change = _awaitable(_calls.change)
    cancel = _awaitable(_calls.cancel)
    uncancel = _awaitable(_calls.uncancel)
    pause = _awaitable(_calls.pause)
    resume = _awaitable(_calls.resume)
    update = _awaitable(_calls.update)
    retry = _awaitable(_calls.retry)
    checkout = _awaitable(_calls.checkout)
    link = _awaitable(_calls.link)
    _release = _awaitable(_calls.release)

    @asynccontextmanager
    async def reserve(
        self, owner: str, limit: str, quantity: float, *, idempotency_key: str | None = None
    ) -> AsyncIterator[Reservation]:
        """Consumes `quantity` for a block, and then gives back what is not `used`."""
        taken = await self.consume(owner, limit, quantity, idempotency_key=idempotency_key)
        reservation, has_failed = Reservation(taken, quantity), True
        try:
            yield reservation
            has_failed = False
        finally:
            await self._release(reservation, has_failed=has_failed)

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
