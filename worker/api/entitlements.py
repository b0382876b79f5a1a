"""Routes for entitlements and their balances."""

from functools import partial
from typing import Annotated
from uuid import UUID

from fastapi import Query, Response
from pydantic import Field

from domain import lifecycle, limits
from domain.lifecycle import Grant
from domain.records import new_id
from persistence.entitlements import EntitlementFilter
from tasks import entitlements
from tasks.work import Work
from worker.api import inputs
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.api.inputs import Input, Instant, LongText, Quantity, RequiredText, Text, known_id
from worker.views.base import EntitlementStatus, Page
from worker.views.entitlements import (
    EntitlementDetail,
    EntitlementRow,
    Preview,
    Span,
    entitlement_detail,
    entitlement_page,
)
from worker.views.ledger import LedgerDetail, ledger_detail
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(f"{WORKSPACE}/entitlements", "Entitlements")
_NOUN = "entitlement"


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


class Terms(Input):
    plan_id: RequiredText
    starts_at_utc: Instant | None = None
    time_zone: Text = "UTC"


class PreviewInput(Terms):
    period_count: int = Field(12, ge=1, le=120)


class GrantInput(Terms, inputs.Sourced):
    owner: EntityInput
    resources: list[ResourceInput] = Field([], max_length=100)


class Reasoned(inputs.Change):
    reason_code: Text | None = None
    reason_text: LongText | None = None


class Resumption(Reasoned):
    starts_at_utc: Instant | None = inputs.added_later()


class QuantityChange(Reasoned):
    limit_key: RequiredText
    quantity: Quantity


class Reversal(Reasoned):
    consume_ledger_entry_id: RequiredText
    quantity: Quantity | None = None


class EntitlementQuery(inputs.InCatalog, inputs.Paging):
    status: EntitlementStatus | None = None
    external_reference: Text | None = None


@router.get("", response_model=Envelope[Page[EntitlementRow]])
def list_entitlements(call: Call, query: Annotated[EntitlementQuery, Query()]) -> Response:
    wanted = EntitlementFilter(**query.filters())
    return call.read(lambda work: entitlement_page(work, wanted, query.page, query.page_size))


@router.post("", response_model=Envelope[EntitlementDetail])
def grant(call: Call, body: GrantInput) -> Response:
    """The first period counts as paid."""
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
    )
    cause = call.cause(body)
    return call.change(body, lambda w: entitlement_detail(w, entitlements.grant(w, request, cause)))


@router.post("/grant-preview", response_model=Envelope[Preview])
def preview_grant(call: Call, body: PreviewInput) -> Response:
    """Takes a grant's body, and stores nothing."""
    request = Grant(body.plan_id, "", starts_at=body.starts_at_utc, time_zone=body.time_zone)

    def view(work: Work) -> Preview:
        periods = entitlements.preview(work, request, body.period_count)
        return Preview(
            periods=[Span(starts_at_utc=p.starts_at, ends_at_utc=p.ends_at) for p in periods]
        )

    return call.read(view)


@router.get("/{id}", response_model=Envelope[EntitlementDetail])
def get_entitlement(call: Call, id: str) -> Response:
    return call.read(lambda work: entitlement_detail(work, known_id(id, _NOUN)))


@router.post("/{id}/renew", response_model=Envelope[OperationDetail])
def renew(call: Call, id: str, body: inputs.Renewal = inputs.Renewal()) -> Response:
    """Schedules a renewal where none is open: for the period's end, or now if that has passed."""

    def act(work: Work) -> OperationDetail:
        scheduled = entitlements.renew_manually(
            work, known_id(id, _NOUN), call.cause(body), body.starts_at_utc, body.row_version
        )
        return operation_detail(work, scheduled)

    return call.change(body, act)


@router.post("/{id}/suspend", response_model=Envelope[EntitlementDetail])
def suspend(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    return _change_status(call, id, body, lifecycle.suspend)


@router.post("/{id}/resume", response_model=Envelope[EntitlementDetail])
def resume(call: Call, id: str, body: Resumption = Resumption()) -> Response:
    """If the paid period is over, a new one starts now or at `StartsAtUtc`."""
    return _change_status(call, id, body, partial(lifecycle.resume, starts_at=body.starts_at_utc))


@router.post("/{id}/revoke", response_model=Envelope[EntitlementDetail])
def revoke(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    """Ends access now and for good, and cancels the open renewal."""
    return _change_status(call, id, body, lifecycle.revoke)


@router.post("/{id}/quantity/consume", response_model=Envelope[LedgerDetail])
def consume(call: Call, id: str, body: QuantityChange) -> Response:
    rule = partial(limits.consume, key=body.limit_key, quantity=body.quantity)
    return call.change(body, lambda work: ledger_detail(work, _apply(work, call, id, body, rule)))


@router.post("/{id}/quantity/adjust", response_model=Envelope[LedgerDetail])
def adjust(call: Call, id: str, body: QuantityChange) -> Response:
    """`Quantity` is added to the balance, and may be negative."""
    rule = partial(limits.adjust, key=body.limit_key, quantity=body.quantity)
    return call.change(body, lambda work: ledger_detail(work, _apply(work, call, id, body, rule)))


@router.post("/{id}/quantity/reverse", response_model=Envelope[LedgerDetail])
def reverse(call: Call, id: str, body: Reversal) -> Response:
    """Gives back `Quantity` of a consume or, without it, all that is left."""

    def act(work: Work) -> LedgerDetail:
        consume_id = known_id(body.consume_ledger_entry_id, "ledger entry")
        rule = entitlements.reversal(work, consume_id, body.quantity)
        return ledger_detail(work, _apply(work, call, id, body, rule))

    return call.change(body, act)


def _change_status(call: Call, id: str, body: Reasoned, rule: entitlements.Rule) -> Response:
    def act(work: Work) -> EntitlementDetail:
        _apply(work, call, id, body, rule)
        return entitlement_detail(work, known_id(id, _NOUN))

    return call.change(body, act)


def _apply(work: Work, call: Call, id: str, body: Reasoned, rule: entitlements.Rule) -> UUID:
    cause = call.cause(body, body.reason_code, body.reason_text)
    return entitlements.change(work, known_id(id, _NOUN), rule, cause, body.row_version)
