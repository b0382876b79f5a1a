"""The gateway tells of a payment before we have asked. The bill is 29 EUR, for March."""

from dataclasses import replace

import pytest

from domain import commands
from domain.commands.payment_seen import adopt_payment, ask_about_debit
from domain.errors import Conflict
from domain.model.book import Payment
from domain.model.states import GatewayKind
from tests.rules.customer import PENDING, Customer, day, declined, eur, refused, unanswered

STRIPE = GatewayKind.STRIPE_TEST


def adopt(customer, payer="cus-1", **differing):
    march = Payment(customer.entitlement.id, day("03-01"), day("04-01"), eur(29), reference="pi_1")
    payment = replace(march, **differing)
    customer.do(adopt_payment, payment=payment, customer_id=payer, gateway=STRIPE)


@pytest.mark.parametrize("payer", [None, "cus_9"])
def test_it_pays_the_declined_renewal(payer):
    customer = declined(billing_customer_id=payer)
    job = customer.subscription.renewal
    adopt(customer, payer or "cus-1")
    assert (customer.ends, customer.state, customer.billing.calls) == ("04-01", "Active", [])
    assert (job.charge.gateway, job.charge.payment_id) == (STRIPE, "pi_1")


def test_paid_after_the_expiry_it_buys_a_whole_period():
    customer = declined(until="03-20")
    adopt(customer)
    assert (customer.ends, customer.state) == ("04-20", "Active")


@pytest.mark.parametrize(
    ("differing", "message"),
    [
        ({"payer": "cus-2"}, "Another customer made it."),
        ({"total": eur(28)}, "The bill is 29 EUR."),
        ({"starts_at": day("02-01")}, "It is for another period than the open renewal."),
    ],
)
def test_another_payment_is_not_taken_for_it(differing, message):
    with refused(Conflict, "payment_differs", message=message):
        adopt(declined(), **differing)


def test_it_needs_an_open_renewal():
    cancelled = Customer()
    cancelled.do(commands.cancel_renewals)
    for customer in (cancelled, Customer("pass")):
        with refused(Conflict, "not_open", message="No renewal is open."):
            adopt(customer)


@pytest.mark.parametrize(("payment_id", "is_due"), [("pi_1", True), ("pi_2", False)])
def test_news_of_a_pending_debit_brings_its_poll_forward(payment_id, is_due):
    customer = unanswered(PENDING, STRIPE)
    customer.subscription.charge.payment_id = "pi_1"
    ask_about_debit(customer.subscription, payment_id, customer.now)
    assert customer.save().operation.is_due(customer.now) is is_due
