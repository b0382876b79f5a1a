"""Routes for the verbs under `/entitlements/{id}`, such as change, cancel and pause."""

from collections.abc import Callable
from functools import partial

from fastapi import Response

from domain import commands
from domain.model.states import Role
from tasks.commands import entitlements
from tasks.commands.erasing import erase_person
from tasks.operating import links
from tasks.runtime.work import Work
from worker.api import application_role
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.entitlements import apply_rule
from worker.api.gate import guarded_router
from worker.inputs import fields
from worker.inputs.entitlements import (
    DetailsInput,
    Extension,
    Pause,
    Reasoned,
    Resumption,
    TermsInput,
)
from worker.inputs.fields import known_id
from worker.views.base import View
from worker.views.entitlements import (
    EntitlementDetail,
    entitlement_detail,
)
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(f"{WORKSPACE}/entitlements", "Entitlements")
_ANSWER = Envelope[EntitlementDetail]


class CustomerLink(View):
    url: str


@router.post("/{id}/change", response_model=_ANSWER)
def change(call: Call, id: str, body: TermsInput) -> Response:
    """Another plan, seats or price: from the next renewal, or now as a gift. See `/upgrade`."""
    is_application = call.caller.role is Role.APPLICATION
    new_terms = application_role.new_terms if is_application else entitlements.new_terms
    return change_entitlement(call, id, body, partial(new_terms, wanted=body.command()))


@router.post("/{id}/cancel", response_model=_ANSWER)
def cancel(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    """No renewal follows. Access lasts to the end of the paid period."""
    return change_entitlement(call, id, body, lambda _: commands.cancel_renewals)


@router.post("/{id}/uncancel", response_model=_ANSWER)
def uncancel(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    """Takes a cancel back. If the paid period is over, a new one is billed at once."""
    return change_entitlement(call, id, body, lambda _: commands.uncancel)


@router.post("/{id}/pause", response_model=_ANSWER)
def pause(call: Call, id: str, body: Pause = Pause()) -> Response:
    """Once paid time has run out, no access and no bill until `UntilUtc` or a resume."""
    return change_entitlement(
        call, id, body, lambda _: partial(commands.pause, until=body.until_utc)
    )


@router.post("/{id}/extend", response_model=_ANSWER)
def extend(call: Call, id: str, body: Extension) -> Response:
    """Free time with access. The next bill and the calendar move to `UntilUtc`.

    With `Shorten`, that may be earlier than now set: free time is taken back, but never paid time.
    `TakeBackAll` takes all of it that lies ahead, and needs no `UntilUtc`.
    """
    rule = partial(commands.extend, until=body.until(), shorten=body.shorten)
    return change_entitlement(call, id, body, lambda _: rule)


@router.post("/{id}/update", response_model=_ANSWER)
def update(call: Call, id: str, body: DetailsInput) -> Response:
    """Paid time does not move. Empty text removes any of these but the time zone."""
    is_application = call.caller.role is Role.APPLICATION
    rule = partial(
        application_role.update if is_application else commands.update, details=body.command()
    )
    return change_entitlement(call, id, body, lambda _: rule)


@router.post("/{id}/renew", response_model=Envelope[OperationDetail])
def renew(call: Call, id: str, body: fields.Renewal = fields.Renewal()) -> Response:
    """Schedules a renewal where none is open: for the period's end, or now if that has passed."""

    def act(work: Work) -> OperationDetail:
        scheduled = entitlements.renew_manually(
            work,
            known_id(id, "subscription"),
            call.cause(body),
            body.starts_at_utc,
            body.row_version,
        )
        return operation_detail(work, scheduled)

    return call.change(body, act)


@router.post("/{id}/suspend", response_model=Envelope[EntitlementDetail])
def suspend(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    return change_entitlement(call, id, body, lambda _: commands.suspend)


@router.post("/{id}/resume", response_model=Envelope[EntitlementDetail])
def resume(call: Call, id: str, body: Resumption = Resumption()) -> Response:
    """Ends a suspension or a pause. If the paid period is over, a new one starts."""
    if call.caller.role is Role.APPLICATION:
        return change_entitlement(call, id, body, lambda _: application_role.resume_a_pause)
    return change_entitlement(
        call, id, body, lambda _: partial(commands.resume, starts_at=body.starts_at_utc)
    )


@router.post("/{id}/revoke", response_model=Envelope[EntitlementDetail])
def revoke(call: Call, id: str, body: Reasoned = Reasoned()) -> Response:
    """Ends access now and for good, and cancels the open renewal."""
    return change_entitlement(call, id, body, lambda _: commands.revoke)


@router.post("/{id}/erase", response_model=_ANSWER)
def erase(call: Call, id: str, body: fields.Change = fields.Change()) -> Response:
    """Removes the name, address and free text of one that has ended, and revokes it. No undo."""
    entitlement_id = known_id(id, "subscription")

    def act(work: Work) -> EntitlementDetail:
        erase_person(work, entitlement_id, call.cause(body), body.row_version)
        return entitlement_detail(work, entitlement_id)

    return call.change(body, act)


@router.post("/{id}/link", response_model=Envelope[CustomerLink])
def link(call: Call, id: str) -> Response:
    """A link to the customer's own page. It lasts 60 days, or until `Email` changes."""
    entitlement_id = known_id(id, "subscription")
    # Not `call.change`, which would store the answer under an idempotency key.
    return call.read(lambda work: CustomerLink(url=links.required_url(work, entitlement_id)))


def change_entitlement(
    call: Call, id: str, body: Reasoned, rule_for: Callable[[Work], entitlements.Rule]
) -> Response:
    def act(work: Work) -> EntitlementDetail:
        apply_rule(work, call, id, body, rule_for(work))
        return entitlement_detail(work, known_id(id, "subscription"))

    return call.change(body, act)
