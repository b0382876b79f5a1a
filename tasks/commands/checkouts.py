"""A checkout's course: it is made, shown, agreed to, and carried out once a method is saved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from uuid import UUID, uuid4

from domain.commands.checkout import Checkout, Order, SavedMethod, Stage, stage_of
from domain.errors import Conflict, Invalid, NotFound, Refusal
from domain.model.facts import Dunning
from domain.model.records import Operation, new_id
from domain.model.subscription import Caveat
from domain.renewal.dunning import is_resting, of_upgrades, on_card
from persistence.billing import checkouts
from persistence.lists import entitlements, operations
from tasks.commands import confirming, method_setups, signing_up
from tasks.commands.deals import Deal
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work

PATH = "/customer/checkout"
LIFE = timedelta(days=1)


@dataclass(frozen=True, slots=True)
class Progress:
    checkout: Checkout
    stage: Stage
    is_too_old: bool  # To be agreed to. What was agreed to in time still goes ahead.
    operation: Operation | None = None
    dunning: Dunning | None = None  # Of a first bill that was declined, or the owner's upgrades.

    @property
    def may_act(self) -> bool:
        return self.stage in (Stage.OPEN, Stage.UNPAID)


def prepare(services: Services, order_at: Callable[[Work], Order]) -> Callable[[Work], str]:
    """Rehearse it, and return the step that stores it and answers its address.

    A refusal waits for that step, so that a repeated request still gets its first answer.
    """

    def rehearse(work: Work) -> tuple[Checkout, list[Caveat]]:
        checkout = Checkout(uuid4(), new_id(), order_at(work))
        _check_possible(work, checkout.order)
        signing_up.carry_out(work, checkout)
        return checkout, work.warnings

    outcome: tuple[Checkout, list[Caveat]] | Refusal
    try:
        outcome = services.rehearse(rehearse)
    except Refusal as refusal:
        outcome = refusal

    def store(work: Work) -> str:
        if isinstance(outcome, Refusal):
            raise outcome
        checkout, warnings = outcome
        checkouts.put(work.db, checkout)
        work.warnings += warnings
        return address(work.settings, checkout.id)

    return store


def address(settings: Settings, checkout_id: UUID) -> str:
    assert settings.public_url is not None
    return f"{settings.public_url.get_secret_value()}{PATH}/{checkout_id}"


def progress(work: Work, checkout_id: UUID) -> Progress:
    """It locks the checkout."""
    found = checkouts.lock(work.db, checkout_id)
    if found is None:
        raise NotFound("not_found", "There is no such checkout.")
    checkout, age = found
    waits = of_upgrades(operations.recent_upgrades(work.db, checkout.owner_id, work.now), work.now)
    if checkout.operation_id is None:
        stage = Stage.DONE if checkout.tries else Stage.OPEN
        return Progress(checkout, stage, age > LIFE, dunning=waits)
    operation = operations.closed(work.db, checkout.operation_id)
    subscription = entitlements.get(work.db, operation.entitlement_id)
    dunning = subscription.entitlement.dunning if subscription.awaits_first_payment else waits
    return Progress(checkout, stage_of(operation, subscription), age > LIFE, operation, dunning)


def quote(work: Work, checkout: Checkout) -> tuple[Deal, str]:
    """Only for a rehearsal."""
    deal = signing_up.carry_out(work, checkout)
    return deal, confirming.token_for(work, str(checkout.id), _summary(work, deal))


def agree(services: Services, checkout_id: UUID, token: str) -> UUID | None:
    """The customer accepts what was quoted. Returns the visit on which to save a method, if any."""

    def as_shown(work: Work) -> tuple[Checkout, str | None] | None:
        now = progress(work, checkout_id)
        if now.is_too_old or not now.may_act:
            return None
        confirming.price_as_shown(work, token, str(checkout_id))
        deal = signing_up.carry_out(work, now.checkout)
        confirming.check_unchanged(work, token, str(checkout_id), _summary(work, deal))
        return replace(now.checkout, consent=deal.consent(work.priced_at)), deal.currency

    def go_on(work: Work, agreed: Checkout, currency: str | None) -> UUID | None:
        now = progress(work, checkout_id).checkout
        if now.tries != agreed.tries:  # Another tab came first.
            return None
        checkout = replace(now, consent=agreed.consent)
        customer_id = signing_up.customer_of(work, checkout)
        if currency is None or (checkout.method and checkout.method.customer_id == customer_id):
            _act(work, checkout)
            return None
        checkouts.put(work.db, replace(checkout, method=None))
        return method_setups.ask_for_checkout(work, checkout_id, customer_id, currency)

    shown = services.rehearse(as_shown)
    return services.transact(lambda work: go_on(work, *shown)) if shown else None


def use_method(work: Work, now: Progress, method: SavedMethod) -> None:
    """It refuses if the deal is no longer the agreed one. Call `keep_method` then."""
    if now.dunning and is_resting(on_card(now.dunning, method.card or method.id), work.now):
        return  # The page asks for another.
    _act(work, replace(now.checkout, method=method))


def keep_method(work: Work, now: Progress, method: SavedMethod) -> None:
    """For when the customer has been asked again."""
    checkouts.put(work.db, replace(now.checkout, method=method))


def _act(work: Work, checkout: Checkout) -> None:
    assert checkout.consent is not None
    work.priced_at = checkout.consent.priced_at(work.now)
    deal = signing_up.carry_out(work, checkout)
    if not checkout.consent.covers(deal.consent(work.priced_at)):
        raise confirming.stale("Something has changed since")
    tried = replace(checkout, method=None, tries=checkout.tries + 1, operation_id=deal.operation_id)
    checkouts.put(work.db, tried)


def _summary(work: Work, deal: Deal) -> str:
    consent = deal.consent(work.priced_at)
    return f"{consent.basis} {consent.due} {consent.later}"


def _check_possible(work: Work, order: Order) -> None:
    settings, grant = work.settings, order.grant
    if not settings.stripe_key:
        message = (
            "A checkout needs Stripe. With your own endpoint, save the payment method yourself, "
            "and grant with BillNow or upgrade with Paid."
        )
        raise Conflict("no_checkout", message)
    if settings.public_url is None:
        raise Conflict("no_public_url", "A checkout has no page until RENEWALS_PUBLIC_URL is set.")
    if grant.starts_at and grant.starts_at > work.now and not grant.trial_ends_at:
        message = "A checkout without a trial bills now, so StartsAtUtc cannot lie in the future."
        raise Invalid("invalid", message, "StartsAtUtc")
    if grant.payment_method_id:
        message = "The customer chooses the method in a checkout. Leave PaymentMethodId out."
        raise Invalid("invalid", message, "PaymentMethodId")
    if grant.pays_by_invoice:
        message = "A checkout saves a payment method. For PaysByInvoice, grant the plan instead."
        raise Invalid("invalid", message, "PaysByInvoice")
