"""Requests that list, grant or change a subscription."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from domain.catalog.currencies import padded
from domain.catalog.plans import Amount
from domain.catalog.terms import MOST_SEATS, Money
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


class PriceInput(Input):
    """For one seat, in place of the plan's. An amount of 0 makes it free."""

    amount: Annotated[Amount, WithJsonSchema({"type": "number", "minimum": 0})]
    currency: Annotated[str, Field(pattern="^[A-Za-z]{3}$"), AfterValidator(str.upper)]


Seats = Annotated[int, Field(ge=1, le=MOST_SEATS), BeforeValidator(not_a_boolean)]
Cycles = Annotated[int, Field(ge=1, le=1_000_000), BeforeValidator(not_a_boolean)]
TrialDays = Annotated[int, Field(ge=1, le=3650), BeforeValidator(not_a_boolean)]


class Terms(Input):
    plan_id: RequiredText
    starts_at_utc: Instant | None = None
    time_zone: Text = "UTC"
    trial_ends_at_utc: Instant | None = added_later()
    trial_days: TrialDays | None = added_later()
    cycles: Cycles | None = added_later()
    bill_now: bool = added_later(False)


class GrantInput(Terms, Sourced):
    owner: EntityInput
    resources: list[ResourceInput] = Field([], max_length=100)
    seats: Seats = added_later(1)
    price: PriceInput | None = added_later()
    billing_customer_id: Text | None = added_later()
    payment_method_id: Text | None = added_later()
    email: Text | None = added_later()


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


class TermsInput(Reasoned):
    plan_id: RequiredText | None = None
    seats: Seats | None = None
    price: PriceInput | None = None
    when: When = "renewal"
    use_plan_price: bool = added_later(False)


class Pause(Reasoned):
    until_utc: Instant | None = None


class Resumption(Reasoned):
    starts_at_utc: Instant | None = added_later()


class Extension(Reasoned):
    until_utc: Instant
    shorten: bool = added_later(False)


class OwnerDetails(Input):
    display_name: Text | None = None


class DetailsInput(Reasoned):
    owner: OwnerDetails | None = None
    time_zone: Text | None = None
    billing_customer_id: Text | None = None
    payment_method_id: Text | None = added_later()
    email: Text | None = added_later()
