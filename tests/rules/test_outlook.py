import pytest

from domain import commands
from domain.commands.buy import check_can_buy
from domain.errors import Conflict
from tests.rules.customer import PENDING, Customer
from worker.views.outlook import outlook


def said(customer):
    return outlook(customer.subscription, {"pro": "Pro"}, customer.now)


def test_a_stop_applies_after_a_period_that_is_paid_ahead():
    customer = Customer().at("02-20")
    customer.do(commands.record_payment, operation=customer.operation, reference="bank-1")
    paid = "The next period is paid: Pro, from 1 March to 1 April."
    assert said(customer) == paid
    customer.do(commands.pause, until=None)
    assert said(customer) == f"{paid} The pause begins after it."
    customer.do(commands.cancel_renewals)
    assert said(customer) == f"{paid} Cancelled: access ends after it."


def test_a_first_invoice_is_not_called_a_renewal():
    first = {"bill_now": True, "pays_by_invoice": True, "policy": {"pending_grace": "P14D"}}
    assert said(Customer(now="02-01", **first)) == "The first invoice is issued now, 29 EUR."
    early = Customer(now="01-20", **first)
    assert said(early) == "The first invoice is issued on 1 February, 29 EUR."


def test_a_refusal_calls_a_pause_a_pause():
    customer = Customer()
    customer.do(commands.pause, until=None)
    with pytest.raises(Conflict, match="is paused"):
        check_can_buy(customer.run("03-02").subscription, customer.now)


def test_a_first_bill_promises_no_access():
    customer = Customer(now="01-20", bill_now=True)
    waits = " No access until it is paid."
    assert said(customer) == f"The first bill is sent on 1 February, 29 EUR.{waits}"
    customer.billing.usually = PENDING
    assert said(customer.run("02-02")) == f"The first payment is pending at billing.{waits}"


def test_a_pending_bill_says_when_its_grace_ends():
    customer = Customer(policy={"pending_grace": "P2D"})
    customer.billing.usually = PENDING
    assert said(customer.run("03-02")).endswith("If it stays unpaid, access ends on 3 March.")
    assert said(customer.run("03-04")).startswith("Expired: no access. The payment is still pend")
