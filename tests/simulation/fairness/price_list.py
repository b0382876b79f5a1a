"""What is on sale, and what it is worth. It never changes during a story."""

from fractions import Fraction
from uuid import UUID

from domain.model.stored import Offer
from tests.simulation.catalog import POLICY, plan_document, policy_document, usual

# For a seat: its price in EUR, its term and its credits.
PLANS = {
    "free": (0, "P1M", 10),
    "pro": (30, "P1M", 300),
    "team": (90, "P1M", 900),
    "yearly": (960, "P1Y", 10_800),
}
SHOP_POLICY = usual(POLICY) | {"remind_before": (7,), "least_bill": {"EUR": "0.50"}}


def worth(terms):
    """Of one whole period."""
    return Fraction(PLANS[terms.plan_key][0] * terms.seats)


def plan(key):
    price, term, credits = PLANS[key]
    limits = {"credits": {"quantity": credits}}
    return {"price": f"{price} EUR" if price else None, "term": term, "limits": limits}


OFFERS = {
    key: Offer(key, plan_document(**plan(key)), UUID(int=0), policy_document(**SHOP_POLICY))
    for key in PLANS
}
