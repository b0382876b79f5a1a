"""Routes that list, show and grant entitlements, and what the routes under them share."""

from typing import Annotated
from uuid import UUID

from fastapi import Query, Response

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
    cause = call.cause(body)

    def act(work: Work) -> EntitlementDetail:
        wanted = body.command(work.now)
        return entitlement_detail(work, entitlements.grant(work, wanted, cause))

    return call.change(body, act)


@router.post("/grant-preview", response_model=Envelope[Preview])
def preview_grant(call: Call, body: PreviewInput) -> Response:
    """Takes a grant's body, and stores nothing."""

    def view(work: Work) -> Preview:
        wanted = body.command(work.now)
        periods = entitlements.preview(work, wanted, body.period_count)
        return Preview(
            periods=[Span(starts_at_utc=p.starts_at, ends_at_utc=p.ends_at) for p in periods]
        )

    return call.read(view)


@router.get("/{id}", response_model=Envelope[EntitlementDetail])
def get_entitlement(call: Call, id: str) -> Response:
    return call.read(lambda work: entitlement_detail(work, known_id(id, _NOUN)))


def apply_rule(work: Work, call: Call, id: str, body: Reasoned, rule: entitlements.Rule) -> UUID:
    cause = call.cause(body, body.reason_code, body.reason_text)
    return entitlements.change(work, known_id(id, _NOUN), rule, cause, body.row_version)
