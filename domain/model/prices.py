"""No higher price unannounced: which of the catalog's prices a customer may be billed."""

from dataclasses import replace
from datetime import datetime
from functools import lru_cache

from domain.catalog.plans import Limit, Plan, stored_plan
from domain.catalog.terms import Terms
from domain.model.facts import ListPrice
from domain.model.stored import Offer, Stored
from domain.pricing.discounts import discounted
from domain.pricing.purchases import Purchase, at_other_prices, purchase_of


def list_price(terms: Terms, plan: Plan) -> ListPrice:
    price = plan.price_in(terms.listed_in) or plan.price_in(None)
    return ListPrice(terms.plan_key, plan.term, price)


def next_bill_at(subscription: Stored) -> datetime:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    dates = (operation and operation.starts_at, subscription.returned_at, entitlement.resumes_at)
    return max([entitlement.ends_at, *(each for each in dates if isinstance(each, datetime))])


def announced(
    subscription: Stored, terms: Terms, bill_at: datetime | None = None
) -> ListPrice | None:
    """The newest price that they were told of, in time for `bill_at` if that is given."""
    for notice in reversed(subscription.entitlement.notices or ()):
        is_in_time = bill_at is None or notice.bill_at <= bill_at
        if notice.is_sent and is_in_time and notice.price.is_for(terms):
            return notice.price
    return known(subscription, terms)


def known(subscription: Stored, terms: Terms) -> ListPrice | None:
    """The price that they last accepted or paid."""
    known_prices = subscription.entitlement.known_prices or ()
    return next((each for each in known_prices if each.is_for(terms)), None)


def promised_currency(subscription: Stored, offer: Offer) -> str | None:
    """That of the price which they know, since the plan's usual one may have changed."""
    promised = offer.policy.price_notice is not None and known(subscription, Terms(offer.plan_key))
    return promised.price.currency if promised and promised.price else None


def needs_notice(terms: Terms, offer: Offer) -> bool:
    return offer.policy.price_notice is not None and terms.price is None


def todays_purchase(subscription: Stored) -> Purchase:
    terms, offer = subscription.entitlement.coming_terms, subscription.offer
    purchase = allowed_purchase(subscription, terms, offer)
    return discounted(purchase, subscription.entitlement.discount)


def allowed_purchase(
    subscription: Stored, terms: Terms, offer: Offer, bill_at: datetime | None = None
) -> Purchase:
    """For the next bill, unless `bill_at` is given."""
    if terms.price or terms.addons:  # No key for a cache: 9.5 equals 9.50, but prints otherwise.
        purchase = purchase_of(terms, offer.plan)
    else:
        purchase = _at_list_price(terms, offer.plan_document)
    if not needs_notice(terms, offer):
        return purchase
    allowed = announced(subscription, terms, bill_at or next_bill_at(subscription))
    if not allowed or not list_price(terms, offer.plan).exceeds(allowed):
        return purchase
    if allowed.term != purchase.term:  # The limits of another term do not go with the old price.
        purchase = replace(with_limits_as_bought(subscription, purchase), term=allowed.term)
    return at_other_prices(purchase, allowed.price)


@lru_cache(maxsize=1024)
def _at_list_price(terms: Terms, plan_document: str) -> Purchase:
    """One renewal asks six times, and most customers of a plan have the same terms."""
    return purchase_of(terms, stored_plan(plan_document))


def with_limits_as_bought(subscription: Stored, purchase: Purchase) -> Purchase:
    if bought := subscription.entitlement.bought:
        of_addons = purchase.addon_limits | bought.addon_limits
        return replace(purchase, limits=bought.limits, addon_limits=of_addons)
    return replace(purchase, limits=_limits_of_a_seat(subscription))


def _limits_of_a_seat(subscription: Stored) -> dict[str, Limit]:
    seats = subscription.entitlement.seats
    return {
        key: Limit(quantity="unlimited")
        if each.unlimited
        else Limit(
            quantity=round(each.quantity / seats, 6).normalize(),
            carry_over=round(each.carry_over / seats, 6).normalize(),
            refill=each.refill,
            low=each.low,
        )
        for key, each in subscription.balances.items()
        if each.in_plan
    }
