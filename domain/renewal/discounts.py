"""A subscription's discount: how it is given, used up and ended."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from types import MappingProxyType

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.plans import Discount
from domain.catalog.terms import GivenDiscount
from domain.errors import Conflict, Invalid
from domain.model.prices import next_bill_at
from domain.model.records import Entitlement
from domain.model.subscription import Subscription
from domain.pricing.discounts import covers, discounted
from domain.pricing.purchases import Purchase

Offered = Mapping[str, Discount]  # The catalog's.
NONE_OFFERED: Offered = MappingProxyType({})


def pick(key: str | None, offered: Offered, plan_key: str, term: str) -> GivenDiscount | None:
    """The one that a request names, as it would be given for that plan."""
    if key is None:
        return None
    if key not in offered:
        message = f"No discount {key!r}. The discounts are: {', '.join(offered) or 'none'}."
        raise Invalid("unknown_discount", message, "Discount")
    it = offered[key]
    if it.closed:
        raise Conflict("discount_closed", f"The discount {key!r} is no longer given.", "Discount")
    discount = GivenDiscount(key, it.name, it.percent, term, it.plans, it.periods)
    if not covers(discount, plan_key, term):
        message = f"The discount {key!r} is only for: {', '.join(it.plans or ())}."
        raise Conflict("discount_not_for_plan", message, "Discount")
    return discount


def give(entitlement: Entitlement, discount: GivenDiscount | None) -> None:
    if discount:
        entitlement.discount = discount
        entitlement.discounts_had = (*(entitlement.discounts_had or ()), discount.key)


def give_with_a_change(subscription: Subscription, discount: GivenDiscount | None) -> None:
    """One that is only for the terms to come keeps the old one, in case they never do."""
    entitlement = subscription.entitlement
    if discount and not covers(discount, entitlement.plan_key, subscription.term):
        held = entitlement.discount
        earlier = held.replaces if held and held.waits else held
        discount = replace(discount, waits=True, replaces=earlier)
    give(entitlement, discount)


def count_a_period(entitlement: Entitlement, used: GivenDiscount | None) -> None:
    """A bill that was sent before a new discount was given uses none of that one."""
    held = entitlement.discount
    if held and used and held.key == used.key and held.periods_left:
        left = held.periods_left - 1
        entitlement.discount = replace(held, periods_left=left) if left else None


def end_if_left_behind(subscription: Subscription) -> None:
    """Only once the move is made, so that a change which is withdrawn costs no discount."""
    entitlement, offer = subscription.entitlement, subscription.offer
    held = entitlement.discount
    if held is None:
        return
    if covers(held, entitlement.plan_key, subscription.term):
        entitlement.discount = replace(held, waits=False, replaces=None)
    elif not (covers(held, offer.plan_key, offer.plan.term) or _is_on_a_bill(subscription, held)):
        entitlement.discount = held.replaces
        if held.waits:  # They have not had it, so they may still get it.
            had = (key for key in entitlement.discounts_had or () if key != held.key)
            entitlement.discounts_had = tuple(had) or None
        end_if_left_behind(subscription)


def _is_on_a_bill(subscription: Subscription, held: GivenDiscount) -> bool:
    """A bill that is out makes its move, although the change has been withdrawn since."""
    statement = subscription.statement
    is_fixed = subscription.unanswered_charge or subscription.is_paid_ahead
    return bool(is_fixed and statement and held.waits and statement.purchase.discount == held)


def warn_if_it_ends(
    subscription: Subscription, held: GivenDiscount | None, plan_key: str, term: str
) -> None:
    """Of a move to that plan."""
    if held and not covers(held, plan_key, term):
        message = f"The discount {held.name!r} is not for the new plan or term, so it ends."
        subscription.warn("discount_ends", message, "PlanId")


def as_announced(subscription: Subscription, purchase: Purchase, bill_at: datetime) -> Purchase:
    """For a notice of that bill's price. Where all of it comes off, only the full price tells."""
    lowered = discounted(purchase, _left_for(subscription, bill_at))
    return lowered if lowered.has_a_bill else purchase


def _left_for(subscription: Subscription, bill_at: datetime) -> GivenDiscount | None:
    """The discount, unless the bills before that one will have used it up."""
    entitlement, last = subscription.entitlement, subscription.periods[-1]
    held, first = entitlement.discount, next_bill_at(subscription)
    if held is None or held.periods_left is None or bill_at <= first:
        return held
    anchor = last.anchor if first == last.ends_at else first
    calendar = Calendar(anchor, parse_term(held.term), find_zone(entitlement.time_zone))
    bills_before = calendar.index_at(bill_at) - calendar.index_at(first)
    return held if bills_before < held.periods_left else None
