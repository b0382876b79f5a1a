"""The forms that change a customer. They take the API's fields and run its rules."""

from collections.abc import Callable
from functools import partial
from uuid import UUID

from fastapi import Response

from domain import commands
from domain.catalog.plans import Amount
from domain.catalog.terms import Money
from domain.commands.change import TermsChange, open_offer
from domain.commands.grant import Grant, first_period
from domain.commands.update import Details
from domain.commands.upgrade import UpgradeTo
from domain.errors import Refusal
from domain.model.records import new_id
from domain.model.subscription import Cause
from persistence import catalog
from persistence.lists import entitlements as stored
from tasks.commands import entitlements, payments
from tasks.commands.entitlements import Rule
from tasks.commands.erasing import erase_person
from tasks.operating import links
from tasks.runtime.once import once
from tasks.runtime.work import Work
from worker.console.confirming import Action, carry_out, confirmation, explained, named, plan_names
from worker.console.customers import customer_page, grant_page
from worker.console.visit import Visit, page_router
from worker.inputs.credits import Adjustment, QuantityChange, Reversal
from worker.inputs.entitlements import (
    DetailsInput,
    Extension,
    GrantInput,
    Pause,
    PriceInput,
    Reasoned,
    Resumption,
    TermsInput,
    own_price,
)
from worker.inputs.fields import Renewal, known_id
from worker.views.changes import payment_note
from worker.views.outlook import outlook

router = page_router()


class _UpgradeForm(TermsInput):
    amount_paid: Amount | None = None  # `Amount` is the own price here.


def _by_rule(title: str, done: str, rule_for: Callable[[Visit, Work], Rule]) -> Action:
    def run(visit: Visit, work: Work, entitlement_id: UUID) -> None:
        form = visit.parsed(Reasoned)
        cause = visit.cause(form.external_reference, form.reason_text)
        entitlements.change(work, entitlement_id, rule_for(visit, work), cause, form.row_version)

    return Action(title, done, run)


def _renew(visit: Visit, work: Work, entitlement_id: UUID) -> None:
    form = visit.parsed(Renewal)
    cause = visit.cause(form.external_reference)
    entitlements.renew_manually(work, entitlement_id, cause, form.starts_at_utc, form.row_version)


def _erase(visit: Visit, work: Work, entitlement_id: UUID) -> str:
    form = visit.parsed(Reasoned)
    erase_person(work, entitlement_id, visit.cause(form.external_reference), form.row_version)
    return "Their name, address and all free text are removed. This cannot be undone."


def _own_price(visit: Visit) -> Money | None:
    if not {"Amount", "Currency"} & visit.fields.keys():
        return None
    return own_price(visit.parsed(PriceInput))


def _change(visit: Visit, work: Work) -> Rule:
    form = visit.parsed(TermsInput)
    price = _own_price(visit)
    wanted = TermsChange(form.plan_id, form.seats, price, form.when == "now", form.use_plan_price)
    return entitlements.new_terms(work, wanted)


def _upgrade(visit: Visit, work: Work, entitlement_id: UUID) -> str | None:
    form = visit.parsed(_UpgradeForm)
    wanted = UpgradeTo(form.plan_id, form.seats, _own_price(visit))
    cause = visit.cause(form.external_reference, form.reason_text)
    bill = payments.upgrade(
        work, entitlement_id, wanted, cause, paid=form.amount_paid, row_version=form.row_version
    )
    return None if form.amount_paid is None else payment_note(bill.total)


def _resume(visit: Visit, _: Work) -> Rule:
    return partial(commands.resume, starts_at=visit.parsed(Resumption).starts_at_utc)


def _pause(visit: Visit, _: Work) -> Rule:
    return partial(commands.pause, until=visit.parsed(Pause).until_utc)


def _extend(visit: Visit, _: Work) -> Rule:
    form = visit.parsed(Extension)
    return partial(commands.extend, until=form.until(), shorten=form.shorten)


def _update(visit: Visit, _: Work) -> Rule:
    """The form comes filled in, so a field that was emptied is to be removed."""
    form = visit.parsed(DetailsInput, Owner=visit.fields)
    name = form.owner.display_name if form.owner else None
    details = Details(
        name or "",
        form.time_zone,
        form.billing_customer_id or "",
        form.payment_method_id or "",
        form.email or "",
    )
    return partial(commands.update, details=details)


def _adjust(visit: Visit, _: Work) -> Rule:
    form = visit.parsed(Adjustment)
    return partial(
        commands.adjust,
        key=form.limit_key,
        quantity=form.quantity,
        lasting=form.lasting if "Lasting" in visit.fields else None,
        expires_at=form.expires_at_utc,
    )


def _consume(visit: Visit, _: Work) -> Rule:
    form = visit.parsed(QuantityChange)
    return partial(commands.consume, key=form.limit_key, quantity=form.quantity)


def _reverse(visit: Visit, work: Work) -> Rule:
    form = visit.parsed(Reversal)
    consume_id = known_id(form.consume_ledger_entry_id, "ledger entry")
    return entitlements.reversal(work, consume_id, form.quantity)


_ACTIONS = {
    "cancel": _by_rule("Cancel the subscription", "cancelled", lambda *_: commands.cancel_renewals),
    "uncancel": _by_rule("Undo the cancel", "uncancelled", lambda *_: commands.uncancel),
    "suspend": _by_rule("Suspend access", "suspended", lambda *_: commands.suspend),
    "revoke": _by_rule("Revoke for good", "revoked", lambda *_: commands.revoke),
    "erase": Action("Erase the person", "erased", _erase),
    "renew": Action("Renew the subscription", "renewed", _renew),
    "resume": _by_rule("Resume the subscription", "resumed", _resume),
    "pause": _by_rule("Pause the subscription", "paused", _pause),
    "change": _by_rule("Change the terms", "changed", _change),
    "upgrade": Action("Upgrade the subscription", "upgraded", _upgrade),
    "extend": _by_rule("Give free time", "extended", _extend),
    "shorten": _by_rule("Take free time back", "shortened", _extend),
    "update": _by_rule("Save the details", "updated", _update),
    "adjust": _by_rule("Adjust the balance", "adjusted", _adjust),
    "consume": _by_rule("Record the use", "consumed", _consume),
    "reverse": _by_rule("Give the use back", "reversed", _reverse),
}


@router.post("/entitlements/new")
def grant(visit: Visit) -> Response:
    try:
        form = visit.parsed(GrantInput, Owner=visit.fields)
        request = Grant(
            form.plan_id,
            form.owner.entity_instance_id,
            form.owner.display_name,
            starts_at=form.starts_at_utc,
            time_zone=form.time_zone,
            external_reference=form.external_reference,
            seats=form.seats,
            price=_own_price(visit),
            trial_ends_at=form.trial_ends_at_utc,
            cycles=form.cycles,
            billing_customer_id=form.billing_customer_id,
            bill_now=form.bill_now,
            payment_method_id=form.payment_method_id,
            email=form.email,
        )
        cause, key = visit.cause(form.external_reference), form.idempotency_key
        if form.bill_now and key is None:
            return visit.services.transact(lambda work: _ask_to_bill(visit, work, request, cause))

        def add(work: Work) -> str:
            done = "added" if form.bill_now else "granted"
            return f"/entitlements/{entitlements.grant(work, request, cause)}?done={done}"

        caller, asked = visit.require_operator(), form.fingerprint()
        return visit.act(lambda work: once(work, caller.user_id, key, asked, lambda: add(work)))
    except Refusal as refusal:
        return grant_page(visit, *explained(refusal, "customer"))


def _ask_to_bill(visit: Visit, work: Work, request: Grant, cause: Cause) -> Response:
    """The page carries an idempotency key, so that a double click adds and bills one customer."""
    offer = open_offer(catalog.offers(work.db), request.plan_key)
    period = first_period(request, offer.plan.term, work.now)
    unsaved = commands.grant(offer, request, period, cause, work.now)
    return visit.page(
        "grant_confirm.html",
        who=request.owner_name or request.owner_id,
        outlook=outlook(unsaved, plan_names(work), work.now),
        warnings=[each.message for each in unsaved.warnings],
        typed={name: value for name, value in visit.fields.items() if name != "csrf"},
        key=new_id(),
    )


@router.post("/entitlements/{id}/link")
def link(visit: Visit, id: str) -> Response:
    visit.require_operator()
    entitlement_id = known_id(id, "subscription")
    url = visit.services.transact(lambda work: links.required_url(work, entitlement_id))
    return visit.page("customer_link.html", url=url, entitlement_id=entitlement_id)


@router.post("/entitlements/{id}/{name}")
def act(visit: Visit, id: str, name: str) -> Response:
    entitlement_id, action = known_id(id, "subscription"), named(_ACTIONS, name)
    try:
        return carry_out(visit, action, entitlement_id, f"/entitlements/{entitlement_id}")
    except Refusal as refusal:
        return customer_page(visit, entitlement_id, *explained(refusal, "customer"))


@router.post("/entitlements/{id}/{name}/confirm")
def confirm(visit: Visit, id: str, name: str) -> Response:
    entitlement_id, action = known_id(id, "subscription"), named(_ACTIONS, name)
    found = visit.services.transact(lambda work: stored.get(work.db, entitlement_id))
    visit.fields.setdefault("RowVersion", str(found.entitlement.row_version))
    try:
        return confirmation(visit, action, entitlement_id, entitlement_id)
    except Refusal as refusal:
        return customer_page(visit, entitlement_id, *explained(refusal, "customer"))
