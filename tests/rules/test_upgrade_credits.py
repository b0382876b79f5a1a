"""What a paid upgrade does to each kind of limit."""

from decimal import Decimal

import pytest

from domain import commands, renewal
from tests.rules.customer import OPERATOR, PAID, PENDING, day, offer
from tests.rules.upgrading import april, upgraded, waiting, with_limits


def capacity(quantity):
    return {"quantity": quantity, "refill": "never"}


def monthly(quantity):
    return {"quantity": quantity, "refill": "P1M"}


def carrying(quantity):
    return {"quantity": quantity, "carry_over": 5000}


@pytest.mark.parametrize(
    ("old", "new", "when", "used", "left"),
    [
        (100, 1000, "04-01", 100, 900),
        (100, 1000, "04-30 23:00", 0, 101),
        (100, 101, "04-16", 0, 100),
        (101, 100, "04-16", 0, 100),
        (None, 1000, "04-16", 0, 500),
        (1000, 100, "04-16", 0, 550),
        (1000, 100, "04-16", 900, 0),
        (100, None, "04-16", 10, 40),
        (capacity(5), capacity(20), "04-30", 4, 16),
        (capacity(20), capacity(5), "04-30", 9, 0),
        (None, capacity(20), "04-30", 0, 20),
        (capacity(5), None, "04-16", 1, 0),
        (capacity(5), 1000, "04-30 23:00", 5, 1),
        (capacity(500), 1000, "04-16", 0, 500),
        (capacity(500), 1000, "04-30 23:00", 100, 1),
        ("unlimited", 1000, "04-16", 700, 500),
        ("unlimited", capacity(20), "04-16", 7, 13),
    ],
)
def test_on_the_same_term(old, new, when, used, left):
    assert upgraded(with_limits(old, new, when=when, used=used), "new").credits == left


@pytest.mark.parametrize(
    ("old", "new", "when", "used", "left"),
    [
        (100, 1200, "04-16", 50, 1200),
        (100, 1200, "04-16", 51, 1199),
        (100, 1200, "04-16", 20, 1200),
        (100, 1200, "04-01", 100, 1100),
        (100, 1200, "04-11", 100, 1133),
        (100, carrying(1200), "04-16", 20, 1230),
        (100, carrying(1200), "04-01", 0, 1200),
        (100, carrying(1200), "04-16", 80, 1170),
        (100, monthly(100), "04-16", 80, 70),
        (1000, 100, "04-01", 1000, 0),
        (capacity(5), capacity(20), "04-16", 4, 16),
        (100, capacity(200), "04-16", 80, 200),
        ("unlimited", 1200, "04-16", 700, 1200),
    ],
)
def test_on_another_term(old, new, when, used, left):
    customer = with_limits(old, new, new_term="P1Y", when=when, used=used)
    assert upgraded(customer, "new").credits == left


def test_all_of_a_trials_credits_were_the_customers():
    customer = with_limits(100, carrying(1000), used=20, trial_ends_at=day("05-01"))
    assert upgraded(customer, "new").credits == 1080


@pytest.mark.parametrize("term", ["P1M", "P1Y"])
def test_unlimited_switches_at_once(term):
    customer = upgraded(with_limits(100, "unlimited", new_term=term, used=100), "new")
    assert customer.consume(10**6).quantity == -(10**6)
    assert upgraded(customer, seats=2).subscription.balances["credits"].unlimited


def test_a_limit_with_its_own_refill_uses_the_share_of_that_interval():
    customer = upgraded(with_limits(monthly(100), monthly(1000), "P1Y", when="06-16"), "new")
    assert customer.credits == 550
    assert upgraded(customer, seats=2).credits == 1050
    assert customer.run("07-01").credits == 2000


def test_the_last_refill_lasts_until_the_periods_end():
    customer = with_limits(monthly(100), monthly(1000), "P1Y", when="2028-03-16 12:00")
    assert upgraded(customer, "new").credits == 550


def test_a_limit_that_gains_a_clock_joins_it():
    customer = upgraded(with_limits(None, monthly(100), "P1Y", when="06-16"), "new")
    assert (customer.credits, customer.run("07-01").credits) == (50, 100)


def test_more_seats_carry_more_over():
    customer = with_limits({"quantity": 100, "carry_over": 10}, None, seats=2)
    assert upgraded(customer, seats=3).subscription.balances["credits"].carry_over == 30


@pytest.mark.parametrize("term", ["P1M", "P1Y"])
def test_an_allowance_that_shrinks_spares_top_ups(term):
    customer = with_limits(1000, 100, new_term=term, used=1000)
    customer.do(commands.adjust, key="credits", quantity=Decimal(70), lasting=True)
    assert upgraded(customer, "new").credits == 70


@pytest.mark.parametrize("plan", ["team", "yearly"])
def test_a_change_for_now_does_not_make_up_the_difference(plan):
    customer = upgraded(april(used=80), plan)
    before = customer.credits
    customer.change(seats=2, now=True)
    customer.change(seats=1, now=True)
    assert customer.credits == before


@pytest.mark.parametrize("term", ["P1M", "P1Y"])
@pytest.mark.parametrize("between", [None, 100])
def test_a_detour_over_a_smaller_allowance_does_not_sell_the_same_credits_twice(between, term):
    customer = with_limits(1000, between, new_term=term, when="04-01", used=1000)
    customer.apply(offer("large", 100, 1500, term))
    assert upgraded(upgraded(customer, "new"), "large").credits == 500


@pytest.mark.parametrize(("terms", "left"), [(["team", 2], 1000), (["yearly"], 200)])
def test_what_was_used_before_a_smaller_plan_stays_used(terms, left):
    customer = april("04-01", "team", used=1000)
    customer.change("pro", now=True)
    assert upgraded(customer, *terms).credits == left


@pytest.mark.parametrize("term", ["P1M", "P1Y"])
def test_a_consume_that_is_reversed_after_an_upgrade_leaves_no_trace(term):
    never_used, customer = (with_limits(1000, 100, new_term=term, when="04-01") for _ in "ab")
    entry = customer.consume(1000)
    upgraded(customer, "new")
    commands.reverse(customer.subscription, entry, Decimal(0), None, OPERATOR, customer.now)
    assert customer.credits == upgraded(never_used, "new").credits == 100


@pytest.mark.parametrize("term", ["P1M", "P1Y"])
@pytest.mark.parametrize(("new", "in_may"), [(1000, 1000), (carrying(1000), 1100)])
@pytest.mark.parametrize("used_in_may", [0, 80])
def test_a_payment_after_the_periods_end_leaves_aprils_credits_as_they_were(
    used_in_may, new, in_may, term
):
    customer = with_limits(100, new, new_term=term)
    waiting(customer, PENDING, "new")
    customer.at("05-02").run()
    if used_in_may:
        customer.consume(used_in_may)
    customer.billing.usually = PAID
    assert customer.run("05-03").credits == in_may - used_in_may


@pytest.mark.parametrize(("old", "new"), [(100, "unlimited"), ("unlimited", None)])
def test_use_beside_an_unlimited_plan_counts_against_a_later_capacity(old, new):
    customer = upgraded(with_limits(old, new, used=7), "new")
    assert customer.credits == 0
    customer.apply(offer("large", 200, capacity(20)))
    assert upgraded(customer, "large").credits == 13


def test_a_late_payment_brings_the_refills_that_it_missed():
    customer = with_limits(100, monthly(100), new_term="P1Y", used=100)
    operation = waiting(customer, PENDING, "new")
    claim = customer.at("05-20").begin(operation)
    renewal.settle(customer.subscription, claim, PAID, customer.moment)
    assert customer.credits == 100
