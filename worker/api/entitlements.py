"""Routes that list, show and grant entitlements, and what the routes under them share."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated
from uuid import UUID

from fastapi import Query, Response

from domain.calendar import checked_instant
from domain.commands.grant import Grant
from domain.errors import Invalid
from domain.model.records import new_id
from persistence.lists.entitlements import EntitlementFilter
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.entitlements import (
    EntitlementQuery,
    GrantInput,
    PreviewInput,
    Reasoned,
    own_price,
)
from worker.inputs.fields import known_id
from worker.views.base import Page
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


def apply_rule(work: Work, call: Call, id: str, body: Reasoned, rule: entitlements.Rule) -> UUID:
    cause = call.cause(body, body.reason_code, body.reason_text)
    return entitlements.change(work, known_id(id, _NOUN), rule, cause, body.row_version)
