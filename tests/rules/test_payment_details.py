"""The date and the amount of a payment that was made elsewhere."""

from decimal import Decimal

import pytest

from domain import commands
from domain.errors import Conflict, Invalid
from tests.rules.customer import day, declined, refused


def record(customer, **details):
    job = customer.subscription.renewal
    customer.do(commands.record_payment, operation=job.operation, reference="t-1", **details)
    return job.charge


def test_its_date_moves_no_period():
    customer = declined().at("03-03")
    assert record(customer, paid_at=day("02-27")).answered_at == day("02-27")
    assert customer.ends == "04-01"


def test_it_cannot_have_come_in_the_future():
    with refused(Invalid, "invalid", "PaidAtUtc", "future"):
        record(declined(), paid_at=day("03-02"))


def test_too_little_is_refused():
    with refused(Conflict, "amount_too_low", "Amount", "28.99"):
        record(declined(), amount=Decimal("28.99"))


@pytest.mark.parametrize(("amount", "warned"), [(29, []), (30, ["amount_above_bill"])])
def test_only_the_bill_is_recorded(amount, warned):
    customer = declined()
    assert (record(customer, amount=Decimal(amount)).amount, customer.warned) == (29, warned)
