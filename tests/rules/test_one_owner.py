"""Rules that look at all of an owner's subscriptions."""

from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.terms import Picks
from domain.renewal.siblings import discounts_taken
from domain.reports.access import all_that_allow
from tests.rules.customer import FINAL, OPERATOR, Customer, day
from tests.rules.test_discounts import OFFERED, upgrade, with_discount


@pytest.mark.parametrize(
    ("limit", "quantity", "numbers"),
    [(None, None, [3, 2, 1]), ("credits", None, [3, 1]), ("credits", Decimal(101), [3])],
)
def test_each_that_allows_it_is_listed_newest_first(limit, quantity, numbers):
    owned = [Customer(plan).subscription for plan in ("pro", "free", "team", "team")]
    for number, each in enumerate(owned, 1):
        each.entitlement.number = number
    commands.suspend(owned[-1], OPERATOR, day("02-01"))
    allowing = all_that_allow(owned, limit, quantity, day("02-02"))
    assert [each.subscription.entitlement.number for each in allowing] == numbers


def test_an_upgrade_holds_its_discount_while_it_can_be_paid():
    customer = upgrade(with_discount().run("04-16"), "yearly", "half")
    assert discounts_taken(customer.subscription) == {"launch", "half"}
    customer.billing.will(FINAL)
    assert discounts_taken(customer.run().subscription) == {"launch"}


def test_so_does_a_sign_up():
    customer = Customer(bill_now=True, offered=OFFERED, picks=Picks(discount="half"))
    assert discounts_taken(customer.subscription) == {"half"}
    customer.do(commands.revoke)
    assert discounts_taken(customer.subscription) == set()
