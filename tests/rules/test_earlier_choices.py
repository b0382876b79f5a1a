"""An upgrade beside an earlier cancel, pause or waiting change."""

import pytest

from domain import commands
from domain.catalog.terms import Terms
from domain.commands.upgrade import UpgradeTo
from tests.rules.customer import day, eur, offer
from tests.rules.upgrading import april

CHOICES = {
    "cancel_withdrawn": lambda customer: customer.do(commands.cancel_renewals),
    "pause_withdrawn": lambda customer: customer.do(commands.pause),
    "change_withdrawn": lambda customer: customer.change("free"),
}


def upgrade(customer, plan=None, seats=None, price=None, keep=True):
    """Has it paid, and returns the codes of what it said it would withdraw."""
    wanted = UpgradeTo(plan, seats, price and eur(price), keep_scheduled=keep)
    scratch = customer.subscription.copy()
    commands.quote_upgrade(scratch, customer.now, wanted, customer.offers)
    customer.do(commands.upgrade, wanted=wanted, offers=customer.offers)
    customer.run()
    return [each.code for each in scratch.warnings if each.code.endswith("_withdrawn")]


@pytest.mark.parametrize("keep", [False, True])
def test_with_nothing_scheduled_there_is_no_warning(keep):
    assert upgrade(april(), seats=2, keep=keep) == []


@pytest.mark.parametrize("code", CHOICES)
def test_a_seat_withdraws_the_choice_and_warns(code):
    customer = april()
    CHOICES[code](customer)
    assert upgrade(customer, seats=2, keep=False) == [code]
    assert customer.run("05-01").paid[1:] == [("05-01", "06-01", 58)]


@pytest.mark.parametrize(
    ("code", "state", "plan"),
    [
        ("cancel_withdrawn", "Expired", "pro"),
        ("pause_withdrawn", "Suspended", "pro"),
        ("change_withdrawn", "Active", "free"),
    ],
)
def test_keep_scheduled_gives_the_seat_and_keeps_the_choice(code, state, plan):
    customer = april()
    CHOICES[code](customer)
    assert upgrade(customer, seats=2) == []
    assert customer.entitlement.terms == Terms("pro", 2)
    customer.run("05-01")
    assert (len(customer.paid), customer.state, customer.entitlement.plan_key) == (1, state, plan)


@pytest.mark.parametrize(
    ("plan", "until", "stays"),
    [("yearly", "09-01", False), ("team", "09-01", True), ("team", "05-01", False)],
)
def test_a_pause_that_would_end_within_the_paid_time_goes_even_so(plan, until, stays):
    customer = april()
    customer.do(commands.pause, until=day(until))
    assert upgrade(customer, plan) == ([] if stays else ["pause_withdrawn"])
    assert customer.entitlement.paused is stays


@pytest.mark.parametrize(
    ("waiting", "wanted", "coming", "warns"),
    [
        ({"plan": "free", "seats": 5}, {"seats": 2}, Terms("free", 2), True),
        ({"plan": "free", "seats": 5}, {"plan": "team"}, Terms("team", 5), True),
        ({"seats": 5}, {"plan": "team"}, Terms("team", 5), False),
        ({"seats": 5}, {"seats": 5}, Terms("pro", 5), False),
        ({"seats": 5, "price": 20}, {"plan": "team"}, Terms("team", 5), True),
        ({"seats": 5}, {"plan": "team", "price": 80}, Terms("team", 5, eur(80)), False),
        ({"seats": 5, "price": 20}, {"price": 40}, Terms("pro", 5, eur(40)), True),
        ({"plan": "team", "price": 80}, {"plan": "team"}, Terms("team", 1, eur(80)), False),
        ({"plan": "team", "price": 80}, {"price": 40}, Terms("team", 1, eur(80)), False),
        ({"plan": "team"}, {"price": 40}, Terms("team"), False),
        ({"price": 20}, {"plan": "team"}, Terms("team"), True),
        ({"price": 20}, {"seats": 2}, Terms("pro", 2, eur(20)), False),
    ],
)
def test_of_a_kept_change_only_what_the_upgrade_replaces_goes(waiting, wanted, coming, warns):
    customer = april()
    customer.change(**waiting)
    assert upgrade(customer, **wanted) == ["change_withdrawn"] * warns
    assert customer.entitlement.coming_terms == coming
    assert customer.run("05-01").entitlement.terms == coming


def test_a_waiting_change_that_the_upgrade_brings_about_is_not_withdrawn():
    customer = april()
    customer.change("team")
    assert upgrade(customer, "team", keep=False) == []


@pytest.mark.parametrize(("plan", "waiting"), [("once", "team"), ("pro", "once")])
def test_a_kept_change_still_gets_its_renewal(plan, waiting):
    customer = april(plan=plan, plans=[offer("once", 29, policy={"auto_renew": False})])
    customer.change(waiting)
    upgrade(customer, seats=2)
    assert customer.run("05-01").entitlement.terms == Terms(waiting, 2)
