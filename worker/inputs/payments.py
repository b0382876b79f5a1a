"""Requests about money: upgrades, packs, payments, refunds, and the list of them."""

from decimal import Decimal
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, WithJsonSchema

from domain.calendar import find_zone
from domain.catalog.plans import Amount
from domain.commands.buy import Buy
from domain.commands.record_refund import MoneyBack
from domain.commands.upgrade import UpgradeTo
from domain.errors import Invalid
from domain.model.states import RefundKind
from persistence.lists.money_moved import PaymentFilter, PaymentKind
from worker.inputs.entitlements import Picked, PriceInput, Reasoned, Seats, TrialDays, own_price
from worker.inputs.fields import (
    Bound,
    Change,
    Exact,
    Input,
    Instant,
    LongText,
    Paging,
    Quantity,
    RequiredText,
    Text,
    added_later,
    not_a_boolean,
)
from worker.views.money_moved import within_month

_MOST_PACKS = 10_000


class UpgradeTerms(Picked, Reasoned):
    plan_id: RequiredText | None = None
    seats: Seats | None = None
    price: PriceInput | None = None
    keep_scheduled: bool = added_later(
        False, description="Keep an earlier cancel, pause or waiting change."
    )
    trial_days: TrialDays | None = added_later(
        description="From a free plan: start a trial of the new terms, and bill nothing."
    )

    def command(self) -> UpgradeTo:
        price = own_price(self.price)
        return UpgradeTo(
            self.plan_id, self.seats, price, self.keep_scheduled, self.trial_days, self.picks()
        )


class PackTerms(Reasoned):
    pack: RequiredText = Field(description="Its key in the catalog.")
    quantity: Annotated[int, Field(ge=1, le=_MOST_PACKS), BeforeValidator(not_a_boolean)] = 1

    def command(self) -> Buy:
        return Buy(self.pack, self.quantity)


class OrderInput(Exact, Reasoned):
    """How a bill outside the schedule is paid."""

    dry_run: bool = False
    paid: bool = False
    amount: Annotated[Amount, WithJsonSchema({"type": "number", "minimum": 0})] | None = None
    quote: Text | None = added_later(description="From a dry run, to bill just what that said.")

    def amount_paid(self) -> Decimal | None:
        if self.paid and self.amount is None:
            raise Invalid("invalid", "With Paid, give the Amount that was taken.", "Amount")
        if self.amount is not None and not self.paid:
            message = "Amount is what your checkout has taken. Send it with Paid, or leave it out."
            raise Invalid("invalid", message, "Paid")
        return self.amount


class UpgradeInput(OrderInput, UpgradeTerms):
    """Terms that are left out stay as they are. An unknown name is refused."""


class BuyInput(OrderInput, PackTerms):
    """An unknown name is refused."""


class PaymentInput(Change):
    external_reference: RequiredText
    paid_at_utc: Instant | None = added_later(
        description="When the money came. It sets the payment's month, and nothing else."
    )
    amount: Annotated[Amount, WithJsonSchema({"type": "number", "minimum": 0})] | None = (
        added_later(description="What came, in the bill's currency. Too little is refused.")
    )


class Undo(Change):
    reason_text: LongText | None = None


class RecordedRefund(Change):
    amount: Annotated[Quantity, Field(lt=Decimal(10**21), decimal_places=6)] | None = Field(
        None, description="In the bill's currency. Default: the rest, or all for a chargeback."
    )
    chargeback: bool = False
    refunded_at_utc: Instant | None = Field(None, description="When the money moved. Default: now.")
    reason_text: LongText | None = None
    reverses: RequiredText | None = added_later(
        description="The `ExternalReference` of a refund that failed, or a dispute that you won."
    )

    def money_back(self) -> MoneyBack:
        kind = RefundKind.CHARGEBACK if self.chargeback else RefundKind.REFUND
        return MoneyBack(self.amount, kind, self.refunded_at_utc, self.reverses)


class PaymentFilters(Input):
    month: Text | None = Field(None, description="Like `2027-04`, in `TimeZone`.")
    time_zone: Text = "UTC"
    paid_from_utc: Bound | None = None
    paid_to_utc: Bound | None = Field(None, description="This instant is not included.")
    kind: Annotated[PaymentKind, BeforeValidator(lambda name: str(name).title())] | None = None
    currency: Text | None = None
    plan_id: Text | None = None
    owner_id: Text | None = None
    search: Text | None = None

    @property
    def zone(self) -> ZoneInfo:
        return find_zone(self.time_zone)

    def wanted(self) -> PaymentFilter:
        wanted = PaymentFilter(
            since=self.paid_from_utc,
            until=self.paid_to_utc,
            kind=self.kind,
            currency=self.currency,
            plan_id=self.plan_id,
            owner_id=self.owner_id,
            search=self.search,
        )
        return within_month(wanted, self.month, self.zone)


class PaymentQuery(PaymentFilters, Paging):
    pass
