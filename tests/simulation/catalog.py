"""The plans of a story. It starts on "pro", whose plan and policy are drawn; the rest stand."""

import json
from decimal import Decimal
from uuid import UUID

from domain.catalog.terms import Money
from domain.model.stored import Offer

PLAN = {
    "price": ["29 EUR", "29 EUR", "290 EUR", "99 USD", None],
    "term": ["P1M", "P1M", "P1D", "P7D", "P1Y"],
    "limits": [
        {"credits": {"quantity": 100}},
        {"credits": {"quantity": 100, "carry_over": 100}},
        {
            "credits": {"quantity": 1000, "carry_over": 50},
            "calls": {"quantity": 10, "carry_over": 500},
        },
        {
            "credits": {"quantity": 100, "carry_over": 30, "refill": "P1M"},
            "calls": {"quantity": 100, "refill": "never"},
        },
        {"credits": {"quantity": 100}, "calls": {"quantity": "unlimited"}},
        {},
    ],
}
POLICY = {
    "auto_renew": [True] * 7 + [False],
    "grace": [7, 7, 2, 0, 40],
    "decline_waits": [(1, 2, 3), (3, 7), (7,), ()],
    "outage_attempts": [2, 20],
    "catch_up": ["latest", "all"],
    "after_lapse": ["fresh_period", "fresh_period", "keep_anchor"],
    "remind_before": [(), (7,), (7, 1)],
    "pending_grace": [None, None, "P1D", "P10D"],
    "on_chargeback": ["suspend", "suspend", "ignore"],
    "price_notice": [None, "P14D"],
}
ZONES = ["UTC", "Europe/Paris", "Asia/Tokyo", "America/New_York"]
GRANT = {
    "seats": [1, 1, 3],
    "price": [None, None, None, "19 EUR"],
    "trial_days": [None, None, 14],
    "cycles": [None, None, None, None, 1, 3, 6],
    "starts_in_days": [0, 0, 0, 10],
    "time_zone": ZONES,
    "bill_now": [False] * 4 + [True],
}

_EXTRA = {"name": "Extra", "price": {"amount": 6, "currency": "EUR"}, "prices": {"USD": 7}}


def usual(choices):
    return {key: values[0] for key, values in choices.items()}


def money(price):
    return price and Money(Decimal(price.split()[0]), price.split()[1])


def plan_document(price, term, limits):
    if any(limit.get("refill") == "P1M" for limit in limits.values()):
        term = "P1Y"  # A refill must fit into the term.
    plan = {"name": "Pro", "model": "app", "policy": "usual", "term": term, "limits": limits}
    if price:
        plan["price"] = dict(zip(("amount", "currency"), price.split(), strict=True))
        plan["prices"] = {"USD" if price.endswith("EUR") else "EUR": int(price.split()[0]) + 4}
    plan["addons"] = {"extra": _EXTRA}
    return json.dumps(plan)


def policy_document(grace, decline_waits, remind_before, **others):
    waits = [f"P{days}D" for days in decline_waits]
    others["remind_before"] = [f"P{days}D" for days in remind_before]
    return json.dumps({"grace": f"P{grace}D", "decline_waits": waits, **others})


def _offer(key, price, term, limits, **policy):
    policy = usual(POLICY) | {"grace": 3, "decline_waits": (1, 1), "remind_before": (3,)} | policy
    return Offer(key, plan_document(price, term, limits), UUID(int=0), policy_document(**policy))


OTHER_OFFERS = {
    offer.plan_key: offer
    for offer in (
        _offer("team", "99 EUR", "P1M", {"credits": {"quantity": 500, "carry_over": 20}}),
        _offer(
            "yearly",
            "900 USD",
            "P1Y",
            {"credits": {"quantity": 10}, "calls": {"quantity": 90, "carry_over": 5}},
            grace=30,
            after_lapse="keep_anchor",
            remind_before=(30, 7),
        ),
        _offer("basic", "9 EUR", "P1M", {}),
        _offer("free", None, "P7D", {"calls": {"quantity": 5}}, catch_up="all"),
        _offer("pass", "5 EUR", "P1D", {}, auto_renew=False),
    )
}
