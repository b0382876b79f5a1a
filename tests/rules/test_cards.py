"""What is remembered of a customer's card."""

from dataclasses import replace
from datetime import timedelta

import pytest

from domain.model.facts import Method
from domain.renewal.dunning import is_resting, of_upgrades, resting_cards
from tests.rules.customer import DECLINED, PAID, Customer, day
from tests.rules.upgrading import april, waiting


@pytest.mark.parametrize(
    ("year", "month", "has_expired"),
    [(2027, 3, True), (2027, 4, False), (2026, 12, True), (2020, None, False), (None, 1, False)],
)
def test_a_card_works_to_the_end_of_its_month(year, month, has_expired):
    card = Method("pm_1", expiry_year=year, expiry_month=month)
    assert card.has_expired(day("04-30")) is has_expired


def test_the_one_that_paid_is_known_until_billing_names_another():
    customer = Customer()
    customer.billing.will(replace(PAID, method=Method("pm_1")), PAID)
    assert customer.run("04-01").entitlement.method == Method("pm_1")


def test_a_wait_that_was_advised_for_an_upgrade_binds_its_card_until_it_ends():
    customer, newest_first = april(), []
    for card, days in (("pm_1", 1), ("pm_2", 2), ("pm_3", 0)):
        answer = replace(DECLINED, tried=Method(card), retry_after=timedelta(days))
        newest_first.insert(0, waiting(customer, answer, "team"))
    now = day("04-16 12:00")
    dunning = of_upgrades(newest_first, now)
    assert (dunning.card, dunning.advised_until) == ("pm_2", day("04-18"))
    assert is_resting(dunning, now) and resting_cards(dunning, now) == ("pm_1",)
    assert of_upgrades(newest_first, day("04-18")) is None


def test_the_one_that_was_declined_is_known_too():
    customer = Customer()
    customer.billing.will(replace(DECLINED, tried=Method("pm_1")), DECLINED)
    assert customer.run("03-02").entitlement.method == Method("pm_1")
