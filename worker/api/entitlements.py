"""Routes that list, show and grant entitlements, and what the routes under them share."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated, ClassVar
from uuid import UUID

from fastapi import Query, Response
from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from domain.calendar import checked_instant
from domain.catalog.currencies import padded
from domain.catalog.plans import Amount
from domain.catalog.terms import MOST_SEATS, Money
from domain.commands.grant import Grant
from domain.errors import Invalid
from domain.model.records import new_id
from persistence.lists.entitlements import EntitlementFilter
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs import fields
from worker.inputs.fields import (
    Input,
    Instant,
    LongText,
    RequiredText,
    Text,
    added_later,
    known_id,
)
from worker.views.base import EntitlementStatus, Page
from worker.views.entitlements import (
    EntitlementDetail,
    EntitlementRow,
    Preview,
    Span,
    entitlement_detail,
    entitlement_page,
)

router = guarded_router(f"{WORKSPACE}/entitlements", "Entitlements")
_NOUN = "subscription"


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


Seats = Annotated[int, Field(ge=1, le=MOST_SEATS), BeforeValidator(fields.not_a_boolean)]
Cycles = Annotated[int, Field(ge=1, le=1_000_000), BeforeValidator(fields.not_a_boolean)]
TrialDays = Annotated[int, Field(ge=1, le=3650), BeforeValidator(fields.not_a_boolean)]


class Terms(Input):
    plan_id: RequiredText
    starts_at_utc: Instant | None = None
    time_zone: Text = "UTC"
    trial_ends_at_utc: Instant | None = added_later()
    trial_days: TrialDays | None = added_later()
    cycles: Cycles | None = added_later()
    bill_now: bool = added_later(False)


class GrantInput(Terms, fields.Sourced):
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


class Reasoned(fields.Change):
    reason_code: Text | None = None
    reason_text: LongText | None = None


class EntitlementQuery(fields.InCatalog, fields.Paging):
    status: EntitlementStatus | None = None
    external_reference: Text | None = None


@router.get("", response_model=Envelope[Page[EntitlementRow]])
def list_entitlements(call: Call, query: Annotated[EntitlementQuery, Query()]) -> Response:
    wanted = EntitlementFilter(**query.filters())
    return call.read(
        lambda work: entitlement_page(work, wanted, query.page, query.page_size, query.after)
    )


@router.post("", response_model=Envelope[EntitlementDetail])
def grant(call: Call, body: GrantInput) -> Response:
    """A trial is never billed, and a first period only with `BillNow`: access then waits for it."""
    resources = [
        each.model_dump()
        | {"id": str(new_id()), "sort_order": n if each.sort_order is None else each.sort_order}
        for n, each in enumerate(body.resources)
    ]
    request = Grant(
        body.plan_id,
        body.owner.entity_instance_id,
        body.owner.display_name,
        body.owner.entity_definition_id,
        body.owner.entity_display_name,
        sorted(resources, key=lambda each: each["sort_order"]),
        body.starts_at_utc,
        body.time_zone,
        body.external_reference or None,
        body.seats,
        own_price(body.price),
        body.trial_ends_at_utc,
        body.cycles,
        (body.billing_customer_id or "").strip() or None,
        body.bill_now,
        body.payment_method_id,
        body.email,
    )
    cause = call.cause(body)

    def act(work: Work) -> EntitlementDetail:
        wanted = _with_trial(request, body.trial_days, work.now)
        return entitlement_detail(work, entitlements.grant(work, wanted, cause))

    return call.change(body, act)


@router.post("/grant-preview", response_model=Envelope[Preview])
def preview_grant(call: Call, body: PreviewInput) -> Response:
    """Takes a grant's body, and stores nothing."""
    request = Grant(
        body.plan_id,
        "",
        starts_at=body.starts_at_utc,
        time_zone=body.time_zone,
        trial_ends_at=body.trial_ends_at_utc,
        cycles=body.cycles,
        bill_now=body.bill_now,
    )

    def view(work: Work) -> Preview:
        wanted = _with_trial(request, body.trial_days, work.now)
        periods = entitlements.preview(work, wanted, body.period_count)
        return Preview(
            periods=[Span(starts_at_utc=p.starts_at, ends_at_utc=p.ends_at) for p in periods]
        )

    return call.read(view)


@router.get("/{id}", response_model=Envelope[EntitlementDetail])
def get_entitlement(call: Call, id: str) -> Response:
    return call.read(lambda work: entitlement_detail(work, known_id(id, _NOUN)))


def _with_trial(request: Grant, days: int | None, now: datetime) -> Grant:
    """A date from the caller's clock would be wrong in a sandbox, and differ on each resend."""
    if days is None:
        return request
    if request.trial_ends_at is not None:
        raise Invalid("invalid", "Send TrialDays or TrialEndsAtUtc, not both.", "TrialDays")
    start = checked_instant(request.starts_at or now, "StartsAtUtc")
    return replace(request, trial_ends_at=start + timedelta(days=days))


def own_price(price: PriceInput | None) -> Money | None:
    if price is None:
        return None
    return Money(padded(price.amount, price.currency), price.currency)


def apply_rule(work: Work, call: Call, id: str, body: Reasoned, rule: entitlements.Rule) -> UUID:
    cause = call.cause(body, body.reason_code, body.reason_text)
    return entitlements.change(work, known_id(id, _NOUN), rule, cause, body.row_version)
