"""The customer's page itself: how the subscription stands, and its buttons."""

from uuid import UUID

from fastapi import Request, Response

from domain.commands.self_service import Choice
from domain.model.subscription import Subscription
from persistence import catalog
from persistence.lists import money_moved, operations
from persistence.lists.money_moved import PaymentFilter
from tasks.commands import self_service
from tasks.commands.confirming import token_for
from tasks.commands.last_steps import last_steps
from tasks.runtime.work import Work
from worker.customer import payment_method
from worker.customer.buttons import Button
from worker.customer.payment_sentences import method_in_use, past_payment, trouble
from worker.customer.rendering import next_look, page, refreshing
from worker.customer.sentences import Sentences

_PAYMENTS_SHOWN = 24


def what_is_asked(entitlement_id: UUID, choice: Choice) -> str:
    return f"customer {entitlement_id} {choice}"


def overview(
    request: Request, work: Work, subscription: Subscription, token: str, refusal: str | None
) -> Response:
    entitlement, sentences = subscription.entitlement, Sentences(subscription, work.now)
    options, steps = self_service.options(work, subscription), last_steps(work, subscription)
    instead = next((each.beside for each in options.values() if each.is_barred), None)
    buttons = {
        choice: Button(sentences, choice, option)
        for choice, option in options.items()
        if not option.is_barred
    }
    shown = {
        choice: token_for(work, what_is_asked(entitlement.id, choice), button.effect())
        for choice, button in buttons.items()
    }
    uses_a_method = not instead and payment_method.is_needed(subscription)
    method = entitlement.method if uses_a_method else None
    paid, _ = money_moved.page(
        work.db, PaymentFilter(entitlement_id=entitlement.id), 0, _PAYMENTS_SHOWN
    )
    upgrades = operations.recent_upgrades(work.db, entitlement.owner_id, work.now)
    last_upgrade = next((it for it in upgrades if it.entitlement_id == entitlement.id), None)
    if entitlement.has_fallen_back and steps.decline:  # That was their try to go back.
        last_upgrade = None
    response = page(
        work.settings,
        "subscription.html",
        409 if refusal else 200,
        refusal=refusal,
        token=token,
        entitlement=entitlement,
        names={key: plan.plan_name for key, plan in catalog.plan_names(work.db).items()},
        sentences=sentences,
        last_upgrade=last_upgrade,
        buttons=buttons,
        instead=instead,
        shown=shown,
        has_a_new_method=steps.has_a_new_method,
        trouble=uses_a_method and trouble(entitlement, steps, work.now),
        method=method and method_in_use(method),
        may_update_method=not instead and payment_method.is_offered(work.settings, subscription),
        payments=[past_payment(row, entitlement.time_zone) for row in paid],
        Choice=Choice,
    )
    waits = sentences.is_about_to_change and not refusal
    return refreshing(response, next_look(request, token) if waits else None)
