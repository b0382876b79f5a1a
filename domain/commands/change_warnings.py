"""Where a change of terms does something that its sender may not expect."""

from collections.abc import Mapping
from decimal import Decimal

from domain.calendar import is_same_term, parse_term
from domain.catalog.currencies import price_warning
from domain.catalog.plans import NEVER, Limit
from domain.catalog.terms import Money, Picks, Terms
from domain.model.stored import Offer
from domain.model.subscription import Caveat, Subscription
from domain.pricing.purchases import Purchase, purchase_of


def odd_price_warnings(new_price: Money | None) -> list[Caveat]:
    warning = price_warning(new_price.amount, new_price.currency) if new_price else None
    return [Caveat("odd_price", f"{warning}.", "Price")] if warning else []


def warn_of_surprises(
    subscription: Subscription,
    new_price: Money | None,
    before: Terms,
    was_coming: Terms,
    offers: Mapping[str, Offer],
) -> None:
    """Once the new terms are agreed."""
    subscription.warnings += odd_price_warnings(new_price)
    entitlement, term = subscription.entitlement, subscription.offer.plan.term
    old_and_new = (
        purchase_of(each, offers[each.plan_key].plan) for each in (before, entitlement.terms)
    )
    has_switched = not entitlement.terms.gives_the_same_as(before)
    if has_switched and _gives_more(*old_and_new):
        message = "A change for now is a gift: nothing is billed for the rest of this period."
        subscription.warn("not_billed", message, "When")
    if not subscription.wants_renewal:
        message = "No renewal is to come, so these terms will not be billed."
        subscription.warn("no_renewal", message, "When")
    if was_coming.plan_key != subscription.offer.plan_key:
        warn_of_no_time_to_pay(subscription, subscription.offer)
    if is_same_term(term, subscription.term):
        return
    if was_coming.plan_key != subscription.offer.plan_key:
        warn_of_cycles(subscription, term)
    if new_price and was_coming.plan_key == subscription.offer.plan_key:
        message = (
            f"A move to {subscription.offer.plan.name} waits, so {new_price.amount:f} "
            f"{new_price.currency} a seat will buy {term}, not {subscription.term}."
        )
        subscription.warn("price_of_another_term", message, "Price")


def warn_of_drops(subscription: Subscription, picks: Picks, old: Terms, new: Terms) -> None:
    wanted = old.addon_quantities if picks.addons is None else picks.addons
    for key, quantity in wanted:
        if quantity and key not in dict(new.addon_quantities):
            message = f"The add-on {key} ends with the move to {new.plan_key}, which lacks it."
            subscription.warn("addon_dropped", message, "Addons")
    if old.price and not new.price and picks.currency not in (None, old.price.currency):
        message = f"The own price is in {old.price.currency}, so the plan's takes its place."
        subscription.warn("own_price_dropped", message, "Currency")


def warn_of_cycles(subscription: Subscription, term: str) -> None:
    left = subscription.entitlement.cycles_left
    if left and not is_same_term(term, subscription.term):
        message = (
            f"Cycles count bills, so the {left} that are left will each be "
            f"for {term}, not for {subscription.term}."
        )
        subscription.warn("cycles_of_another_term", message, "PlanId")


def warn_of_no_time_to_pay(subscription: Subscription, offer: Offer) -> None:
    if subscription.entitlement.pays_by_invoice and offer.policy.pending_grace is None:
        message = (
            f"This customer pays by invoice, and the policy of {offer.plan.name} has no "
            "pending_grace. An invoice will give only the policy's grace to pay."
        )
        subscription.warn("no_pending_grace", message, "PlanId")


def _gives_more(old: Purchase, new: Purchase) -> bool:
    if new.total and (
        old.total is None
        or old.total.currency != new.total.currency
        or old.total.amount < new.total.amount
    ):
        return True
    had = old.whole_limits
    return any(
        key not in had or _in_a_period(limit, new) > _in_a_period(had[key], old)
        for key, limit in new.whole_limits.items()
    )


def _in_a_period(limit: Limit, purchase: Purchase) -> Decimal:
    if limit.is_unlimited:
        return Decimal("Infinity")
    interval = purchase.term if limit.refill in (None, NEVER) else str(limit.refill)
    refills = parse_term(purchase.term).average_length / parse_term(interval).average_length
    return limit.amount * Decimal(refills)
