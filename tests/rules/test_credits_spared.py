"""Use that a smaller plan could not cover is never taken out of a later adjustment."""

from decimal import Decimal

import pytest

from domain import commands
from tests.rules import customer
from tests.rules.credit_customer import Customer

CAPACITY = {"quantity": 50, "refill": "never"}
OTHERS = [10, 95, 100, 900, "unlimited", None, CAPACITY]


def overused(other=900):
    """She has used 100 of a plan with 90, and was then given 500."""
    ann = Customer(first=100, small={"quantity": 90, "carry_over": 20}, other=other)
    ann.old_use = ann.consume(100)
    ann.change("small")
    ann.adjust(500)
    return ann


@pytest.mark.parametrize("other", OTHERS)
def test_a_change_and_its_change_back_leave_the_adjustment_whole(other):
    ann = overused(other)
    ann.change("other")
    ann.change("small")
    assert ann.has == (500, 0, 0)
    assert ann.renew().has == (110, 0, 0)


@pytest.mark.parametrize(("other", "left"), [(10, 500), (95, 500), (100, 500), (900, 1300)])
def test_the_overuse_still_counts_against_a_larger_plan(other, left):
    ann = overused(other)
    ann.change("other")
    assert ann.has == (left, 0, 0)


@pytest.mark.parametrize(("used", "left"), [(400, 100), (700, 0)])
def test_what_was_used_between_the_two_changes_stays_used(used, left):
    ann = overused()
    ann.change("other")
    ann.consume(used)
    ann.change("small")
    assert ann.has == (left, 0, 0)


@pytest.mark.parametrize("plan", ["small", "other"])
def test_a_consume_and_its_reversal_leave_the_adjustment_whole(plan):
    ann = overused()
    ann.change(plan)
    ann.reverse(ann.consume(ann.credits.balance))
    ann.change("small")
    assert ann.has == (500, 0, 0)


@pytest.mark.parametrize("plan", ["small", "other"])
def test_the_overuse_does_not_become_credit_when_it_is_reversed(plan):
    ann = overused()
    ann.change(plan)
    ann.reverse(ann.old_use)
    ann.change("small")
    assert ann.has == (590, 0, 0)


def test_the_adjustment_is_spared_only_until_the_refill():
    ann = overused(None).renew()
    ann.change("other")
    assert ann.has == (0, 0, 0)


@pytest.mark.parametrize(("now", "left"), [(True, 500), (False, 50)])
def test_a_capacity_keeps_the_adjustment_unless_it_lapsed_first(now, left):
    ann = overused(CAPACITY)
    ann.change("other", now=now)
    assert ann.renew().renew().has == (left, 0, 0)


@pytest.mark.parametrize("limit", ["unlimited", None])
@pytest.mark.parametrize("other", [10, 900])
def test_an_adjustment_to_a_limit_with_no_allowance_outlasts_a_change_and_back(limit, other):
    ann = Customer(first=100, bare=limit, other=other)
    ann.adjust(5, lasting=True)
    ann.consume(100)
    ann.change("bare")
    ann.adjust(30)
    ann.change("other")
    ann.change("bare")
    assert ann.has == (30, 0, 5)


def test_an_upgrade_bears_the_overuse_and_spares_the_adjustment():
    ann = customer.Customer("team", "04-01")
    ann.consume(1000)
    ann.change("pro", now=True)
    ann.do(commands.adjust, key="credits", quantity=Decimal(50))
    ann.run("04-16").upgrade("pro", seats=10)
    assert ann.run().credits == 50  # It brings back the 1,000 that were paid for, and used.
    ann.change("team", seats=2, now=True)
    assert ann.credits == 1050
