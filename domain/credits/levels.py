"""The allowances that a period has had, so that going down and up again neither gives nor takes."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from math import floor

from domain.credits import allowance
from domain.model.credits import Balance, Level
from domain.model.subscription import Subscription


def note_first(subscription: Subscription) -> None:
    """Before the terms change in the middle of a period."""
    for balance in subscription.balances.values():
        if not balance.levels:
            enter(subscription, balance, balance.quantity)
            mark_paid_for(balance)


def enter(subscription: Subscription, balance: Balance, gives: Decimal) -> None:
    """The new terms and their limit are set."""
    entitlement = subscription.entitlement
    earlier = _of_todays_terms(subscription, balance)
    level = Level(
        entitlement.plan_key,
        entitlement.seats,
        balance.quantity,
        gives,
        balance.refill,
        is_paid_for=earlier is not None and earlier.is_paid_for,
        addons=entitlement.terms.addon_quantities,
    )
    balance.levels = (*(each for each in balance.levels if each is not earlier), level)


def mark_paid_for(balance: Balance) -> None:
    present = balance.levels[-1]
    balance.levels = tuple(replace(each, is_paid_for=each is present) for each in balance.levels)


def paid_for(balance: Balance) -> Level | None:
    """If it is comparable with the present limit."""
    level = next((each for each in balance.levels if each.is_paid_for), None)
    return level if _is_comparable(level, balance) else None


def had(subscription: Subscription, balance: Balance) -> bool:
    """Whether today's terms are a way back."""
    level = _of_todays_terms(subscription, balance)
    return level is not None and level.quantity > 0


def allowance_of_a_change(subscription: Subscription, balance: Balance) -> Decimal:
    """What the limit that has just been set gives, where nothing is shared out."""
    if balance.is_capacity or balance.has_no_allowance:
        return balance.quantity
    earlier = _of_todays_terms(subscription, balance)
    if earlier and _is_comparable(earlier, balance):
        return earlier.allowance
    paid = paid_for(balance)
    return reckoned_from(paid, balance.quantity) if paid else balance.quantity


def reckoned_from(level: Level, quantity: Decimal, share: Fraction | None = None) -> Decimal:
    """`share` is how much is given of what goes beyond the level, if not all."""
    more = quantity - level.quantity
    if more < 0:
        return min(level.allowance, quantity)
    return level.allowance + (more if share is None else floor(Fraction(more) * share))


def refilled(balance: Balance) -> tuple[Level, ...]:
    """As they are after the refill that is due. Those of another clock bear what was used."""
    used = allowance.used(balance) - allowance.still_owed(balance)
    return tuple(
        replace(
            each,
            allowance=each.quantity if each.refill == balance.refill else each.allowance - used,
        )
        for each in balance.levels
    )


def _of_todays_terms(subscription: Subscription, balance: Balance) -> Level | None:
    terms = subscription.entitlement.terms
    by_terms = {(each.plan_key, each.seats, each.addons): each for each in balance.levels}
    return by_terms.get((terms.plan_key, terms.seats, terms.addon_quantities))


def _is_comparable(level: Level | None, balance: Balance) -> bool:
    return level is not None and level.quantity > 0 and level.refill == balance.refill
