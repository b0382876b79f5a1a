"""Charging a bill through Stripe at most once, even if Stripe has forgotten every key.

One PaymentIntent can succeed only once, and a cancelled one never. So: create it unconfirmed, store
its id, make sure that no other intent pays for the period, confirm it, and cancel it before calling
it declined. A replayed reply is never believed.
"""

import asyncio
import json
import time
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import stripe

from domain.model.outcomes import Answer, Bill, Failure, FailureCode, Paid, Undecided, Withdrawn
from domain.model.states import BillKind, FailureKind, GatewayKind
from tasks.gateways.interface import Remember
from tasks.gateways.stripe import account, failures, methods
from tasks.gateways.stripe.account import is_replay
from tasks.gateways.stripe.amounts import to_minor_units
from tasks.gateways.stripe.documents import Intent, PaymentError
from tasks.runtime.settings import Settings

_TAKES_MONEY = ("succeeded", "processing")
_HAS_FAILED = ("requires_payment_method", "requires_action")
# For payments that a restored database has forgotten: a yearly one, and a month to spare.
_LOOK_BACK_SECONDS = 400 * 86400
_NEEDS_THE_CUSTOMER = PaymentError(
    code="authentication_required", message="The customer must authenticate this payment."
)


async def charge(settings: Settings, bill: Bill, remember: Remember) -> Answer:
    payment = _Payment(settings, bill)
    try:
        async with asyncio.timeout(settings.call_timeout):
            answer = await payment.make(remember)
    except failures.CALL_ERRORS as error:
        answer = failures.failure_of(error)
    if isinstance(answer, Failure) and not payment.may_take_money:
        return replace(answer, unsent=True)
    return answer


class _Payment:
    def __init__(self, settings: Settings, bill: Bill) -> None:
        self._account, self._bill = account.of(settings), bill
        self._is_live = settings.gateway is GatewayKind.STRIPE_LIVE
        self._order = order = json.loads(bill.body)
        self._customer: str = order["BillingCustomerId"] or order["Owner"]["EntityInstanceId"]
        self._kind = BillKind(order.get("Kind", "renewal"))  # An earlier release's body has none.
        self._amount = to_minor_units(Decimal(order["Amount"]), order["Currency"])
        self._starts_at = datetime.fromisoformat(order["PeriodStartsAtUtc"])
        self._ends_at = datetime.fromisoformat(order["PeriodEndsAtUtc"])
        self.may_take_money = bill.payment_id is not None

    async def make(self, remember: Remember) -> Answer:
        intent = await (self._stored() if self._bill.payment_id else self._create(remember))
        if not isinstance(intent, Intent):
            return intent
        if self._bill.withdraw and intent.status == "processing":
            intent = await self._cancel(intent)  # A debit allows it for a short time.
            if intent.status == "canceled":
                return Withdrawn()
        if intent.status != "requires_confirmation":
            return await self._conclude(intent)
        if self._bill.withdraw or await self._other_payment(intent.id):
            return await self._conclude(await self._cancel(intent))
        return await self._confirm(intent)

    async def _stored(self) -> Intent | Failure:
        assert self._bill.payment_id is not None
        try:
            return await self._account.retrieve(self._bill.payment_id)
        except stripe.InvalidRequestError as error:
            if error.http_status != 404:
                raise
        return failures.defect(
            FailureCode.GATEWAY_CHANGED,
            f"This Stripe account has no payment {self._bill.payment_id}, which may have been "
            "charged. Retry with a key of the account that it went to, or resolve the bill.",
        )

    async def _create(self, remember: Remember) -> Intent | Answer:
        order = self._order
        if self._bill.withdraw:
            return Withdrawn()  # With no id stored, nobody confirms anything.
        if self._amount is None:
            message = f"Stripe cannot charge exactly {order['Amount']} {order['Currency']}."
            return failures.defect(FailureCode.AMOUNT_NOT_CHARGEABLE, message)
        named = self._bill.payment_method_id
        if self._bill.key_number > 1 and await self._names_a_removed(named):
            named = None  # A first try saves this request, and is withdrawn if Stripe refuses it.
        intent = await self._open(self._amount, named)
        if isinstance(intent, Failure):
            paid = intent.kind is FailureKind.DECLINE and await self._other_payment(None)
            return self._adopt(paid) if paid else intent
        if await asyncio.to_thread(remember, intent.id):
            self.may_take_money = True
            return intent
        with suppress(*failures.CALL_ERRORS):  # Only tidying: it is never confirmed.
            await self._account.cancel(intent.id)
        return Withdrawn()

    async def _open(self, amount: int, named: str | None) -> Intent | Failure:
        order, bill = self._order, self._bill
        method = await methods.choose(
            self._account, self._customer, named, bill.declined_methods, bill.resting_cards
        )
        if isinstance(method, Failure):
            return method
        metadata = {
            "entitlement_id": order["EntitlementId"],
            "period_starts_at": order["PeriodStartsAtUtc"],
            "period_ends_at": order["PeriodEndsAtUtc"],
            "operation_id": order["RenewalOperationId"],
            "statement_id": order["StatementId"],
            "key_number": str(self._bill.key_number),
            "kind": self._kind.value,
        }
        try:
            return await self._account.create(
                self._customer, method, amount, order["Currency"], self._description(), metadata
            )
        except stripe.InvalidRequestError as error:
            if error.param == "customer":
                return failures.unknown_customer(self._customer)
            is_unknown = method == named and error.param == "payment_method"
            if named is None or not (is_unknown or await self._names_a_removed(method)):
                raise
        return await self._open(amount, None)

    async def _names_a_removed(self, method: str | None) -> bool:
        if method is None or method != self._bill.payment_method_id:
            return False
        return await methods.is_removed(self._account, self._customer, method)

    def _description(self) -> str:
        """What the customer reads on the receipt."""
        if self._kind is BillKind.PACK:
            pack = self._order["Lines"][0]
            return f"{pack['Quantity']} x {pack['Description']}".removeprefix("1 x ")
        plan = self._bill.plan_name or "Subscription"
        bought = f"{plan} (upgrade)" if self._kind is BillKind.UPGRADE else plan
        return f"{bought}, {self._starts_at.date()} to {self._ends_at.date()}"

    async def _other_payment(self, ours: str | None) -> Intent | None:
        """One that pays for what this bill does. Any that still could is cancelled on the way."""
        since = int(time.time()) - _LOOK_BACK_SECONDS
        async for page in self._account.intents(since, self._customer):
            for other in page:
                if other.id == ours or other.status == "canceled" or not self._is_rival(other):
                    continue
                if other.status not in _TAKES_MONEY:
                    other = await self._cancel_rival(other)
                if other.status != "canceled":
                    return other
        return None

    def _is_rival(self, other: Intent) -> bool:
        about, period = other.metadata, other.metadata.period
        if period is None or about.entitlement_id != self._order["EntitlementId"]:
            return False
        if about.bill_kind is not self._kind:
            return False
        if self._kind is not BillKind.RENEWAL:  # It shares its time with other bills.
            return bool(about.statement_id == self._order["StatementId"])
        if self._bill.last_paid_start and period[0] <= self._bill.last_paid_start:
            return False  # If it reaches into this period, an upgrade has cut it short.
        return period[0] < self._ends_at and self._starts_at < period[1]

    async def _confirm(self, intent: Intent, mandate: str | None = None) -> Answer:
        error, method = None, intent.payment_method
        try:
            fresh = await self._account.confirm(intent.id, mandate)
            if fresh and fresh.id == intent.id and fresh.status in _TAKES_MONEY:
                return self._adopt(fresh)
        except failures.CALL_ERRORS as raised:
            error = raised
        intent = await self._account.retrieve(intent.id)
        is_refused = isinstance(error, stripe.InvalidRequestError)
        if is_refused and self._bill.key_number == 1 and await self._names_a_removed(method):
            intent = await self._cancel(intent)
            return Withdrawn() if intent.status == "canceled" else await self._conclude(intent)
        if intent.status != "requires_confirmation" or error is None:
            return await self._conclude(intent)
        if isinstance(error, stripe.InvalidRequestError) and error.http_status == 400:
            lacks_mandate = mandate is None and failures.is_about("mandate", error)
            if lacks_mandate and method and (found := await methods.mandate(self._account, method)):
                return await self._confirm(intent, found)
            return await self._give_up(intent, failures.refusal(error, intent))
        is_replayed = isinstance(error, stripe.StripeError) and is_replay(error.headers)
        # The second comes if an earlier release used the key with other parameters.
        if is_replayed or isinstance(error, stripe.IdempotencyError):
            # Stripe would repeat it for a day, so the next attempt needs a new intent.
            return await self._give_up(intent, failures.failure_of(error))
        return failures.failure_of(error)  # It may yet go through.

    async def _give_up(self, intent: Intent, failure: Failure) -> Answer:
        intent = await self._cancel(intent)
        if intent.status != "canceled" or intent.failure:
            return await self._conclude(intent)
        self.may_take_money = False
        return failure

    async def _cancel(self, intent: Intent) -> Intent:
        with suppress(stripe.InvalidRequestError):  # It may have been paid or cancelled meanwhile.
            await self._account.cancel(intent.id)
        return await self._account.retrieve(intent.id)

    async def _cancel_rival(self, intent: Intent) -> Intent:
        intent = await self._cancel(intent)
        if intent.status in ("canceled", *_TAKES_MONEY):
            return intent
        with suppress(stripe.InvalidRequestError):  # Its session may have ended meanwhile.
            await self._account.expire_sessions(intent.id)
        return await self._account.retrieve(intent.id)

    async def _conclude(self, intent: Intent) -> Answer:
        reason = intent.failure
        if intent.status in _HAS_FAILED:
            if intent.status == "requires_action":
                reason = reason or _NEEDS_THE_CUSTOMER
            # Left open, a worker that wakes up late could still confirm it.
            intent = await self._cancel(intent)
        if intent.status != "canceled":
            return self._adopt(intent)
        self.may_take_money = False
        if reason is not None:
            return failures.unpaid(reason, intent)
        other = await self._other_payment(intent.id)
        return self._adopt(other) if other else Withdrawn()

    def _adopt(self, intent: Intent) -> Answer:
        """The answer that an intent gives this bill, unless it has been cancelled."""
        if intent.status not in _TAKES_MONEY:
            message = (
                f"The Stripe payment {intent.id} is {intent.status!r:.80}, which is not final."
            )
            return Failure(FailureKind.OUTAGE, FailureCode.BILLING_BAD_RESPONSE, message)
        asked = (self._amount, self._order["Currency"].lower(), self._customer, self._is_live)
        same_money = (intent.amount, intent.currency, intent.customer, intent.livemode) == asked
        same_time = intent.metadata.period == (self._starts_at, self._ends_at)
        # A pack that is asked for again after a restore has a later date, and the same statement.
        if not same_money or not (same_time or self._kind is BillKind.PACK):
            return failures.defect(
                FailureCode.STRIPE_PAYMENT_DIFFERS,
                f"The Stripe payment {intent.id} covers time in this period, but not as this bill "
                "asks. Run `renewals reconcile`.",
            )
        return Paid(intent.id, intent.charged) if intent.status == "succeeded" else Undecided()
