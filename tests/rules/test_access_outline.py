"""The access check reads an outline of a subscription only while that gives the same answer."""

from dataclasses import fields, replace
from decimal import Decimal

import pytest

from domain import commands
from domain.model.standing import Essentials
from domain.reports.access import judge, outline
from tests.rules.customer import FINAL, Customer, day, declined, offer


def outline_of(customer, when):
    saved = customer.subscription
    essentials = Essentials(*(getattr(saved.entitlement, each.name) for each in fields(Essentials)))
    return outline(essentials, list(saved.balances.values()), day(when))


def after(rule, **arguments):
    customer = Customer()
    customer.do(rule, **arguments)
    return customer


@pytest.mark.parametrize(
    "make",
    [
        Customer,
        lambda: after(commands.consume, key="credits", quantity=Decimal(100)),
        lambda: after(commands.suspend),
        lambda: after(commands.revoke),
        lambda: declined(FINAL, "04-01"),
    ],
)
def test_within_a_period_or_once_stopped_an_outline_answers_as_the_whole_does(make):
    customer = make()
    short, now = outline_of(customer, customer.now), customer.now
    for asked in [(None, None), ("credits", None), ("credits", Decimal(101)), ("seats", None)]:
        whole = judge([customer.subscription], *asked, now)
        assert judge([short], *asked, now) == replace(whole, subscription=short)


def test_there_is_none_outside_the_period_or_in_grace():
    assert outline_of(Customer(now="01-20"), "01-20") is None
    assert outline_of(Customer(), "03-01") is None
    in_grace = declined()
    assert outline_of(in_grace, in_grace.now) is None


def test_there_is_none_once_time_has_changed_a_balance():
    monthly = offer("big", 290, {"quantity": 100, "refill": "P1M"}, "P1Y")
    customer = Customer("big", plans=[monthly])
    assert outline_of(customer, "02-28") is not None
    assert outline_of(customer, "03-01") is None
