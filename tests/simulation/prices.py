"""Which prices of the plan "pro" a customer has accepted, or was sent notice of."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from domain.catalog.terms import Money, Terms
from domain.pricing.purchases import purchase_of

NOTICE = timedelta(14)


class Notice(NamedTuple):
    price: Money  # Of a seat.
    bill_at: datetime


def is_a_notice(data, seen):
    """Or the `renewal.upcoming` event is a reminder, which is always of the next bill."""
    bill_at, earliest = datetime.fromisoformat(data["AtUtc"]), seen.now + NOTICE
    was_missed = bill_at > earliest and bill_at != seen.next_attempt_at
    return data["Kind"] == "price_change" and (bill_at == earliest or was_missed)


def seat_price(purchase):
    total = purchase.total
    amount = total and total.amount - cost_of_addons(purchase.terms)
    return Money(amount / purchase.terms.seats, total.currency) if amount else None


def cost_of_addons(terms):
    return sum(each.price.amount * each.quantity for each in terms.addons)


def list_price(offer, currency=None):
    return purchase_of(Terms(offer.plan_key, currency=currency), offer.plan).total


def is_promised(scene, terms):
    """The bill for these terms is one that law 12 protects."""
    return terms.price is None and scene.offers[terms.plan_key].policy.price_notice is not None


class Prices(NamedTuple):
    accepted: tuple[Money | None, ...]
    notices: tuple[Notice, ...] = ()

    def allowed(self, now):
        return [*self.accepted, *(each.price for each in self.notices if each.bill_at <= now)]

    def after(self, scene, upgrade):
        """`upgrade` is what a paid one has bought."""
        before, after, offer = scene.before, scene.after, scene.offers["pro"]
        accepted, notices = self
        bought = before.purchase if scene.renewed else upgrade
        if bought and bought.terms.plan_key == "pro" and bought.terms.price is None:
            accepted = (*(() if scene.renewed else accepted), seat_price(bought))
        was, coming = before.coming_terms, after.coming_terms
        drops_own_price = before.terms.price and was.price and not coming.price
        is_chosen = was.plan_key != coming.plan_key or drops_own_price
        is_chosen = is_chosen or was.currency != coming.currency
        is_return = before.state == "Expired" and scene.did(*_RETURNS)
        is_owed_unpromised = after.ends_at <= after.now and offer.policy.price_notice is None
        if is_chosen or is_return or is_owed_unpromised:
            accepted += (list_price(offer, coming.listed_in),)
        for data in scene.report.told("renewal.upcoming"):
            if is_a_notice(data, after):
                price = Money(Decimal(data["Lines"][0]["Amount"]) / data["Seats"], data["Currency"])
                notices += (Notice(price, datetime.fromisoformat(data["AtUtc"])),)
        return Prices(tuple(dict.fromkeys(accepted)), notices)


_RETURNS = ("retry", "renew", "uncancel", "record_payment")
