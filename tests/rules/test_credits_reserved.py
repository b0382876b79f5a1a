"""A reservation is a consume, of which the rest goes back with `KeepExpiry`. And `low`."""

from decimal import Decimal

import pytest

from domain.model.states import EventType
from tests.rules.credit_customer import Customer


def test_within_the_period_the_rest_comes_back():
    ann = Customer(pro=1000)
    ann.reverse(ann.consume(900), 890, keep_expiry=True)
    assert ann.has == (990, 0, 0)


@pytest.mark.parametrize(("keep_expiry", "left"), [(True, 1000), (False, 1890)])
def test_across_a_renewal_it_revives_nothing(keep_expiry, left):
    ann = Customer(pro=1000)
    reserved = ann.consume(900)
    ann.renew().reverse(reserved, 890, keep_expiry=keep_expiry)
    assert ann.has == (left, 0, 0)


def test_nor_across_a_refill():
    ann = Customer("P1Y", pro={"quantity": 1000, "refill": "P1M"})
    reserved = ann.consume(900)
    ann.on("2026-03-02").news()
    ann.reverse(reserved, 890, keep_expiry=True)
    assert ann.news() == [("Reverse", 890, None), ("Expire", -890, "lapsed")]


def test_nor_while_the_renewal_is_late():
    ann = Customer(pro=1000)
    reserved = ann.consume(900)
    ann.on("2026-03-02").reverse(reserved, 890, keep_expiry=True)
    assert ann.renew().has == (1000, 0, 0)


def test_what_was_reserved_while_the_renewal_was_late_is_the_new_periods():
    ann = Customer(pro=1000)
    reserved = ann.on("2026-03-02").consume(900)
    ann.renew().reverse(reserved, 890, keep_expiry=True)
    assert ann.has == (990, 0, 0)


def test_a_top_up_gets_its_part_back():
    ann = Customer(pro=100)
    ann.adjust(500, lasting=True)
    reserved = ann.consume(400)
    ann.renew().reverse(reserved, 390, keep_expiry=True)
    assert ann.has == (100, 0, 500)


def test_what_would_have_carried_over_comes_back():
    ann = Customer(pro={"quantity": 1000, "carry_over": 300})
    reserved = ann.consume(900)
    ann.renew().reverse(reserved, 890, keep_expiry=True)
    assert ann.has == (1300, 0, 0)


def test_a_capacity_never_lapses():
    ann = Customer(pro={"quantity": 5, "refill": "never"})
    reserved = ann.consume(3)
    ann.renew().reverse(reserved, keep_expiry=True)
    assert ann.has == (5, 0, 0)


def test_low_is_told_once_until_the_balance_has_been_back():
    ann = Customer(pro={"quantity": 100, "low": 50})

    def told():
        events = ann.subscription.events
        return [each.balance.balance for each in events if each.type is EventType.CREDITS_LOW]

    ann.consume(50)
    assert told() == []
    ann.consume(1)
    ann.consume(9)
    assert told() == [49]
    ann.adjust(10)
    ann.consume("0.5")
    assert told() == [49, Decimal("49.5")]
