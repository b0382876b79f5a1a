"""Taking credits away without saying from where, and undoing an upgrade around a top-up."""

from decimal import Decimal

import pytest

from domain import commands
from tests.rules.credit_customer import Customer
from tests.rules.test_undo import refunded_upgrade, undo
from tests.rules.upgrading import april


@pytest.mark.parametrize(
    ("taken", "has", "lapse_days"),
    [(5, (100, 20, 5), [10, 20]), (25, (100, 5, 0), [10]), (40, (90, 0, 0), [])],
)
def test_it_comes_from_the_longest_lived_top_up_and_last_from_the_allowance(taken, has, lapse_days):
    customer = Customer(pro=100)
    customer.adjust(10, lasting=True)
    customer.adjust(10, until="2026-02-10")
    customer.adjust(10, until="2026-02-20")
    customer.adjust(-taken, lasting=None)
    assert customer.has == has
    assert [lot.expires_at.day for lot in customer.subscription.lots["credits"]] == lapse_days


def test_extra_credits_that_an_upgrade_set_aside_return_to_the_allowance_with_its_undo():
    customer = april()
    customer.do(commands.adjust, key="credits", quantity=Decimal(50))
    job = refunded_upgrade(customer, "yearly")
    customer.do(commands.adjust, key="credits", quantity=Decimal(7), lasting=True)
    balance = undo(customer, job).subscription.balances["credits"]
    assert (balance.allowance_left, balance.expiring, balance.lasting_left) == (150, 0, 7)
    assert customer.run("05-01").credits == 107
