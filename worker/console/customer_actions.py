"""The forms that change a customer. They take the API's fields and run its rules."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from uuid import UUID

from fastapi import Response

from domain import commands
from domain.catalog.plans import Amount
from domain.catalog.typed_addons import addons_in
from domain.errors import Refusal
from persistence.lists import entitlements as stored
from tasks.commands import entitlements
from tasks.commands.confirming import STALE, Done
from tasks.commands.entitlements import Rule
from tasks.commands.erasing import erase_person
from tasks.commands.orders import Order
from tasks.operating import links
from tasks.runtime.work import Work
from worker.console.confirming import (
    Action,
    Subject,
    carry_out,
    confirmation,
    explained,
    named,
    plan_names,
    question,
)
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
)
from worker.inputs.fields import Renewal, known_id
from worker.inputs.payments import PackTerms, UpgradeTerms
from worker.views.changes import payment_note
from worker.views.outlook import outlook

router = page_router()


class _UpgradeForm(UpgradeTerms):
    keep_scheduled: bool = True
    amount_paid: Amount | None = None  # `Amount` is the own price here.


class _PackForm(PackTerms):
    amount_paid: Amount | None = None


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


def _prices(visit: Visit) -> dict[str, object]:
    """On a form, `Currency` belongs to the own price."""
    has_own_price = {"Amount", "Currency"} & visit.fields.keys()
    return {
        "Price": visit.parsed(PriceInput) if has_own_price else None,
        "Currency": visit.fields.get("ChosenCurrency"),
        "Addons": addons_in(visit.fields.get("Addons")),
    }


def _change(visit: Visit, work: Work) -> Rule:
    return entitlements.new_terms(work, visit.parsed(TermsInput, **_prices(visit)).command())


def _upgrade(visit: Visit, work: Work, entitlement_id: UUID) -> str | None:
    return _bill(visit, work, entitlement_id, visit.parsed(_UpgradeForm, **_prices(visit)))


def _buy(visit: Visit, work: Work, entitlement_id: UUID) -> str | None:
    return _bill(visit, work, entitlement_id, visit.parsed(_PackForm))


def _bill(
    visit: Visit, work: Work, entitlement_id: UUID, form: _UpgradeForm | _PackForm
) -> str | None:
    cause = visit.cause(form.external_reference, form.reason_text)
    bill = Order(entitlement_id, form.command(), cause, form.amount_paid, form.row_version).run(
        work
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
    removable = ("DisplayName", "BillingCustomerId", "PaymentMethodId", "Email", "Locale")
    typed = dict.fromkeys(removable, "") | visit.fields
    form = visit.parsed(DetailsInput, **typed | {"Owner": typed})
    return partial(commands.update, details=form.command())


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
    return entitlements.reversal(work, consume_id, form.quantity, form.keep_expiry)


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
    "buy": Action("Buy the pack", "bought", _buy),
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
        form = visit.parsed(GrantInput, Owner=visit.fields, **_prices(visit))
        if form.bill_now and "Quote" not in visit.fields:
            return _ask_to_bill(visit, form)
        return _grant_or_ask_again(visit, form)
    except Refusal as refusal:
        return grant_page(visit, *explained(refusal, "customer"))


def _grant_or_ask_again(visit: Visit, form: GrantInput) -> Response:
    try:
        return visit.act(lambda work: _grant(visit, work, form)[1])
    except Refusal as refusal:
        if refusal.code != STALE:
            raise
        return _ask_to_bill(visit, form, again=True)


def _grant(visit: Visit, work: Work, form: GrantInput) -> tuple[str, Done]:
    """What happens next, in a sentence, and the result."""
    wanted = replace(form.command(work.now), bill_now=form.bill_now)  # An empty box says no.
    granted = entitlements.grant(work, wanted, visit.cause(form.external_reference))
    sentence = outlook(stored.get(work.db, granted, work.now), plan_names(work), work.now)
    summary = repr((sentence, [each.code for each in work.warnings]))
    done = "added" if form.bill_now else "granted"
    return sentence, Done(summary, f"/entitlements/{granted}?done={done}")


def _ask_to_bill(visit: Visit, form: GrantInput, again: bool = False) -> Response:
    def ask(work: Work) -> Response:
        sentence, done = _grant(visit, work, form)
        return question(
            visit,
            work,
            "grant_confirm.html",
            done.summary,
            again,
            who=form.owner.display_name or form.owner.entity_instance_id,
            outlook=sentence,
            warnings=[each.message for each in work.warnings],
        )

    return visit.services.rehearse(ask)


@router.post("/entitlements/{id}/link")
def link(visit: Visit, id: str) -> Response:
    visit.require_operator()
    entitlement_id = known_id(id, "subscription")
    url = visit.services.transact(lambda work: links.required_url(work, entitlement_id))
    return visit.page("customer_link.html", url=url, entitlement_id=entitlement_id)


def _asked_of(visit: Visit, id: str, name: str) -> tuple[Action, Subject]:
    entitlement_id, action = known_id(id, "subscription"), named(_ACTIONS, name)
    found = visit.services.transact(lambda work: stored.get(work.db, entitlement_id))
    version = found.entitlement.row_version
    return action, Subject("customer", entitlement_id, entitlement_id, version, customer_page)


@router.post("/entitlements/{id}/{name}")
def act(visit: Visit, id: str, name: str) -> Response:
    return carry_out(visit, *_asked_of(visit, id, name))


@router.post("/entitlements/{id}/{name}/confirm")
def confirm(visit: Visit, id: str, name: str) -> Response:
    return confirmation(visit, *_asked_of(visit, id, name))
