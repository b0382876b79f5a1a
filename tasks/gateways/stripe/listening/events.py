"""Reading Stripe's events, and the objects that they point to."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, TypeVar

import stripe
from stripe.params import EventListParams, RefundListParams

from domain.model.facts import Method
from domain.model.states import RefundKind
from tasks.gateways.stripe import account, failures, pace
from tasks.gateways.stripe.amounts import from_minor_units
from tasks.gateways.stripe.documents import Document, Intent, Metadata
from tasks.outbound import calls
from tasks.runtime.services import Services

T = TypeVar("T")

_TYPES = [  # Stripe takes 20 at most.
    *("payment_intent.succeeded", "payment_intent.payment_failed", "payment_intent.canceled"),
    *("payment_method.attached", "payment_method.updated", "payment_method.automatically_updated"),
    *("setup_intent.succeeded", "customer.updated"),
    *("charge.refunded", "refund.created", "refund.updated", "refund.failed"),
    *("charge.dispute.created", "charge.dispute.updated", "charge.dispute.closed"),
    *("charge.dispute.funds_withdrawn", "charge.dispute.funds_reinstated"),
]


class Unread(Exception):
    """Stripe did not answer, or refused."""


class Subject(Document):
    id: str
    customer: str | None = None
    payment_intent: str | None = None
    payment_method: str | None = None
    status: str | None = None
    metadata: Metadata | None = None


class _Data(Document):
    object: Subject
    previous_attributes: Any = None


class Hint(Document):
    """As much of an event as says what to read again."""

    type: str
    data: _Data

    @property
    def changes_the_default(self) -> bool:
        return bool(
            {"invoice_settings", "default_source"} & set(self.data.previous_attributes or ())
        )


class _Event(Document):
    id: str
    created: int
    type: str
    data: Any = None


class _Page(Document):
    data: list[_Event]
    has_more: bool


class _Transfer(Document):
    amount: int
    created: int


class _Return(_Transfer):
    """A refund or a dispute."""

    id: str
    currency: str
    status: str
    balance_transactions: tuple[_Transfer, ...] = ()
    failure_balance_transaction: _Transfer | str | None = None  # Its id, unless expanded.
    failure_reason: str | None = None


@dataclass(frozen=True, slots=True)
class Movement:
    reference: str
    kind: RefundKind
    amount: Decimal
    left_at: datetime | None  # None for a refund that failed, which never reached the customer.
    came_back_at: datetime | None
    failure: str | None = None  # Why a refund failed, or "canceled".


class Feed:
    """Each call takes half a lease at most, and raises `Unread` if it fails."""

    def __init__(self, services: Services) -> None:
        self.account = account.of(services.settings)
        self._api, self._timeout = self.account.api, services.settings.call_timeout
        self._new_pace = pace.for_reading(services)

    def forbidden(self) -> list[str]:
        """What the key would have to read, and may not."""

        async def is_refused(listing: Callable[[Any], Awaitable[object]]) -> bool:
            try:
                await listing({"limit": 1})
            except stripe.PermissionError:
                return True
            return False

        async def ask() -> list[str]:
            return [name for name, listing in listings.items() if await is_refused(listing)]

        listings: dict[str, Callable[[Any], Awaitable[object]]] = {
            "Events": self._api.events.list_async,
            "Refunds": self._api.refunds.list_async,
            "Disputes": self._api.disputes.list_async,
        }
        return self.call(ask())

    def pages(self, since: datetime) -> Iterator[list[tuple[str, datetime, dict[str, Any]]]]:
        """Each event's id, time and hint, newest first."""
        wanted: EventListParams = {"limit": 100, "types": _TYPES}
        wanted["created"] = {"gte": int(since.timestamp())}
        while True:
            page = _Page.model_validate(self.call(self._api.events.list_async(wanted)).to_dict())
            yield [(each.id, _instant(each.created), _hint(each)) for each in page.data]
            if not (page.has_more and page.data):
                return
            wanted["starting_after"] = page.data[-1].id

    def intent(self, intent_id: str) -> Intent:
        return self.call(self.account.retrieve(intent_id))

    def saved_method(self, hint: Hint) -> Method | None:
        """The method that the event is about, if the customer still has it."""
        was = hint.data.object
        # A SetupIntent that has succeeded never changes, so only its method is read again.
        method_id: str | None = was.payment_method or was.id
        if hint.type == "customer.updated":
            customer = self.call(self.account.customer(was.id))
            if customer is None:
                return None
            chosen = customer.invoice_settings and customer.invoice_settings.default_payment_method
            method_id = chosen or customer.default_source
        if method_id is None:
            return None
        method = self.call(self.account.method(method_id))
        if method is None:  # An old source.
            return Method(method_id)
        return method.described if method.customer == (was.customer or was.id) else None

    def refunds(self, intent_id: str) -> list[Movement]:
        """Oldest first. One that is still pending is left for its next event."""
        found = []
        for each in map(_Return.model_validate, reversed(self.call(self._refunds(intent_id)))):
            if each.status == "succeeded":
                found.append(_movement(each, RefundKind.REFUND, each, None))
            elif each.status in ("failed", "canceled"):
                back = each.failure_balance_transaction
                back = back if isinstance(back, _Transfer) else each
                why = "canceled" if each.status == "canceled" else each.failure_reason
                found.append(replace(_movement(each, RefundKind.REFUND, None, back), failure=why))
        return found

    async def _refunds(self, intent_id: str) -> list[stripe.Refund]:
        wanted: RefundListParams = {"payment_intent": intent_id, "limit": 100}
        with suppress(stripe.PermissionError):  # The key may not read balance transactions.
            expanded: RefundListParams = {**wanted, "expand": ["data.failure_balance_transaction"]}
            return (await self._api.refunds.list_async(expanded)).data
        return (await self._api.refunds.list_async(wanted)).data

    def chargebacks(self, dispute_id: str) -> list[Movement]:
        dispute = _Return.model_validate(self.call(self._api.disputes.retrieve_async(dispute_id)))
        moves = dispute.balance_transactions  # Its status does not say whether money has moved.
        left = next((each for each in moves if each.amount < 0), None)
        if left is None:
            return []
        back = next((each for each in moves if each.amount > 0), left)
        is_won = dispute.status == "won" or sum(each.amount for each in moves) >= 0
        return [_movement(dispute, RefundKind.CHARGEBACK, left, back if is_won else None)]

    def call(self, reading: Awaitable[T]) -> T:
        async def in_time() -> T:
            async with asyncio.timeout(self._timeout):
                return await self._new_pace().run(reading)

        try:
            return calls.start(in_time()).result()
        except failures.CALL_ERRORS as error:
            raise Unread(failures.failure_of(error).message) from None


def _hint(event: _Event) -> dict[str, Any]:
    """Only ids and names of fields are kept, since an event can hold a customer's details."""
    try:
        hint = Hint.model_validate(event)
        changed = list(hint.data.previous_attributes or ())
    except (ValueError, TypeError):
        return {"type": event.type}  # It fails by itself when its turn comes.
    data = _Data(object=hint.data.object, previous_attributes=changed)
    return Hint(type=hint.type, data=data).model_dump(exclude_none=True)


def _movement(
    of: _Return, kind: RefundKind, left: _Transfer | None, back: _Transfer | None
) -> Movement:
    left_at, back_at = (_instant(each.created) if each else None for each in (left, back))
    return Movement(of.id, kind, from_minor_units(of.amount, of.currency), left_at, back_at)


def _instant(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
