"""Requests that list, grant or change a subscription."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from domain.calendar import checked_instant
from domain.catalog.currencies import padded
from domain.catalog.numbers import bounded
from domain.catalog.plans import Amount
from domain.catalog.terms import MOST_SEATS, Money, Picks
from domain.commands.change import TermsChange
from domain.commands.grant import Grant
from domain.commands.update import Details
from domain.errors import Invalid
from domain.model.records import new_id
from worker.inputs.fields import (
    Change,
    InCatalog,
    Input,
    Instant,
    LongText,
    Paging,
    RequiredText,
    Sourced,
    Text,
    added_later,
    not_a_boolean,
)
from worker.views.base import EntitlementStatus


class EntityInput(Input):
    entity_definition_id: Text | None = None
    entity_display_name: Text | None = None
    entity_instance_id: RequiredText
    display_name: Text | None = None


class ResourceInput(Input):
    resource_role_id: Text | None = None
    resource_role_display_name: Text | None = None
    resource: EntityInput
    sort_order: int | None = Field(None, ge=0, lt=2**31)


Currency = Annotated[str, Field(pattern="^[A-Za-z]{3}$"), AfterValidator(str.upper)]


class PriceInput(Input):
    """For one seat, in place of the plan's. An amount of 0 makes it free."""

    amount: Annotated[Amount, WithJsonSchema({"type": "number", "minimum": 0})]
    currency: Currency


Seats = Annotated[int, Field(ge=1, le=MOST_SEATS), BeforeValidator(not_a_boolean)]
Cycles = Annotated[int, Field(ge=1, le=1_000_000), BeforeValidator(not_a_boolean)]
TrialDays = Annotated[int, Field(ge=1, le=3650), BeforeValidator(not_a_boolean)]
_AddonQuantity = Annotated[
    int, Field(ge=0, le=MOST_SEATS), BeforeValidator(not_a_boolean), BeforeValidator(bounded)
]


def _as_a_set(quantities: dict[str, int]) -> dict[str, int]:
    return {key: quantity for key, quantity in sorted(quantities.items()) if quantity}


Addons = Annotated[dict[Text, _AddonQuantity], Field(max_length=100), AfterValidator(_as_a_set)]


class Picked(Input):
    """From the price list, beside a plan and seats."""

    currency: Currency | None = added_later(description="Which of the plan's prices applies.")
    addons: Addons | None = added_later(
        description='The whole set, each with its quantity: `{"scan": 2}`. `{}` is none.'
    )
    discount: RequiredText | None = added_later(description="Its key in the catalog.")

    def picks(self) -> Picks:
        addons = None if self.addons is None else tuple(self.addons.items())
        return Picks(self.currency, addons, self.discount)


class Terms(Input):
    plan_id: RequiredText
    starts_at_utc: Instant | None = None
    time_zone: Text = "UTC"
    trial_ends_at_utc: Instant | None = added_later()
    trial_days: TrialDays | None = added_later()
    cycles: Cycles | None = added_later()
    bill_now: bool = added_later(False)

    def command(self, now: datetime) -> Grant:
        """For nobody in particular."""
        return Grant(
            self.plan_id,
            "",
            starts_at=self.starts_at_utc,
            time_zone=self.time_zone,
            trial_ends_at=self._trial_end(now),
            cycles=self.cycles,
            bill_now=self.bill_now if "bill_now" in self.model_fields_set else None,
        )

    def _trial_end(self, now: datetime) -> datetime | None:
        """A date from the caller's clock would be wrong in a sandbox, and differ on each resend."""
        if self.trial_days is None:
            return self.trial_ends_at_utc
        if self.trial_ends_at_utc is not None:
            raise Invalid("invalid", "Send TrialDays or TrialEndsAtUtc, not both.", "TrialDays")
        start = checked_instant(self.starts_at_utc or now, "StartsAtUtc")
        return start + timedelta(days=self.trial_days)


class GrantInput(Picked, Terms, Sourced):
    owner: EntityInput
    resources: list[ResourceInput] = Field([], max_length=100)
    seats: Seats = added_later(1)
    price: PriceInput | None = added_later()
    billing_customer_id: Text | None = added_later()
    payment_method_id: Text | None = added_later()
    email: Text | None = added_later()
    pays_by_invoice: bool = added_later(False)
    locale: Text | None = added_later()

    def command(self, now: datetime) -> Grant:
        resources = [
            each.model_dump()
            | {"id": str(new_id()), "sort_order": n if each.sort_order is None else each.sort_order}
            for n, each in enumerate(self.resources)
        ]
        return replace(
            super().command(now),
            owner_id=self.owner.entity_instance_id,
            owner_name=self.owner.display_name,
            owner_type=self.owner.entity_definition_id,
            owner_type_name=self.owner.entity_display_name,
            resources=sorted(resources, key=lambda each: each["sort_order"]),
            external_reference=self.external_reference or None,
            seats=self.seats,
            price=own_price(self.price),
            billing_customer_id=(self.billing_customer_id or "").strip() or None,
            payment_method_id=self.payment_method_id,
            email=self.email,
            locale=self.locale,
            pays_by_invoice=self.pays_by_invoice,
            picks=self.picks(),
        )


class PreviewInput(Terms):
    period_count: int = Field(12, ge=1, le=120)

    also_takes: ClassVar[type[Input]] = GrantInput


class Reasoned(Change):
    reason_code: Text | None = None
    reason_text: LongText | None = None


class EntitlementQuery(InCatalog, Paging):
    status: EntitlementStatus | None = None
    external_reference: Text | None = None


def own_price(price: PriceInput | None) -> Money | None:
    if price is None:
        return None
    return Money(padded(price.amount, price.currency), price.currency)


When = Annotated[Literal["renewal", "now"], BeforeValidator(lambda text: str(text).lower())]


class TermsInput(Picked, Reasoned):
    plan_id: RequiredText | None = None
    seats: Seats | None = None
    price: PriceInput | None = None
    when: When = "renewal"
    use_plan_price: bool = added_later(False)

    def command(self) -> TermsChange:
        price, at_once = own_price(self.price), self.when == "now"
        return TermsChange(
            self.plan_id, self.seats, price, at_once, self.use_plan_price, self.picks()
        )


class Pause(Reasoned):
    until_utc: Instant | None = None


class Resumption(Reasoned):
    starts_at_utc: Instant | None = added_later()


class Extension(Reasoned):
    until_utc: Instant | None = Field(None, description="Required, unless `TakeBackAll` is sent.")
    shorten: bool = added_later(False)
    take_back_all: bool = added_later(False)

    def until(self) -> datetime | None:
        if self.take_back_all == (self.until_utc is not None):
            raise Invalid("invalid", "Give either UntilUtc or TakeBackAll.", "UntilUtc")
        return self.until_utc


class OwnerDetails(Input):
    display_name: Text | None = None


class DetailsInput(Reasoned):
    owner: OwnerDetails | None = None
    time_zone: Text | None = None
    billing_customer_id: Text | None = None
    payment_method_id: Text | None = added_later()
    email: Text | None = added_later()
    pays_by_invoice: bool | None = added_later()
    locale: Text | None = added_later()

    def command(self) -> Details:
        name = self.owner.display_name if self.owner else None
        return Details(
            name,
            self.time_zone,
            self.billing_customer_id,
            self.payment_method_id,
            self.email,
            self.pays_by_invoice,
            self.locale,
        )
