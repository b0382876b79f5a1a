"""What each event says of money and time. The application keeps its books by these."""

from dataclasses import replace
from decimal import Decimal

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack
from tests.rules.customer import DECLINED, OPERATOR, PAID, Customer, day, declined
from tests.rules.test_packs import buy
from tests.rules.upgrading import april

MARCH = {"PeriodStartsAtUtc": "2027-03-01T00:00:00Z", "PeriodEndsAtUtc": "2027-04-01T00:00:00Z"}
TWO_SEATS = {
    "Amount": "58",
    "Currency": "EUR",
    "Seats": 2,
    "Lines": [{"Kind": "plan", "Key": "pro", "Description": "pro", "Quantity": 2, "Amount": "58"}],
}
WHY = {"FailureCode": "no_funds", "FailureMessage": "The card has no funds."}


def assert_told(customer, kind, **fields):
    (data,) = (each["data"] for each in customer.events if each["type"] == kind)
    assert {name: data[name] for name in fields} == fields


def test_a_renewal_names_its_bill_whether_it_is_paid_or_not():
    assert_told(Customer(seats=2).run("03-01"), "renewal.completed", **TWO_SEATS, **MARCH)
    assert_told(declined(seats=2), "renewal.failed", **TWO_SEATS, **MARCH)


def test_a_free_renewal_names_none():
    customer = Customer("free").run("03-01")
    assert_told(customer, "renewal.completed", Amount=None, Currency=None, Lines=[])


def test_an_invoice_has_all_that_is_needed_to_write_it():
    customer = Customer(policy={"pending_grace": "P14D"}, pays_by_invoice=True, seats=2)
    bill = customer.run("03-01").subscription.charge
    names = {"StatementId": str(bill.statement_id), "IdempotencyKey": bill.idempotency_key}
    assert_told(customer, "renewal.invoiced", PlanId="pro", **names, **TWO_SEATS, **MARCH)


@pytest.mark.parametrize(
    ("answer", "kind", "why"), [(PAID, "upgrade.completed", {}), (DECLINED, "upgrade.failed", WHY)]
)
def test_an_upgrade_names_its_terms_and_its_time(answer, kind, why):
    customer = april()
    customer.billing.will(answer)
    customer.upgrade("team", 2)
    assert_told(
        customer.run(),
        kind,
        PlanId="team",
        Seats=2,
        Amount="84.50",
        Currency="EUR",
        PeriodStartsAtUtc="2027-04-16T00:00:00Z",
        PeriodEndsAtUtc="2027-05-01T00:00:00Z",
        **why,
    )


@pytest.mark.parametrize(
    ("answer", "kind", "outcome"),
    [
        (PAID, "pack.completed", {"ExpiresAtUtc": "2027-05-16T00:00:00Z"}),
        (DECLINED, "pack.failed", WHY),
    ],
)
def test_a_pack_names_its_credits_and_its_bill(answer, kind, outcome):
    customer = april()
    customer.billing.will(answer)
    buy(customer, "monthly", count=2)
    line = {"Kind": "pack", "Key": "monthly", "Description": "500 credits", "Quantity": 2}
    assert_told(
        customer.run(),
        kind,
        Pack="monthly",
        Quantity=2,
        LimitKey="credits",
        Credits="1000",
        Amount="16",
        Currency="EUR",
        Lines=[line | {"Amount": "16"}],
        **outcome,
    )


def test_a_refund_names_its_bill_and_when_the_money_went_back():
    customer = Customer()
    job = customer.subscription.renewal
    back = MoneyBack(Decimal(10), at=day("03-04"))
    cause = replace(OPERATOR, external_reference="re_1")
    refund = customer.run("03-05").do(commands.record_refund, cause, job=job, back=back)
    assert_told(
        customer,
        "payment.refunded",
        RefundId=str(refund.id),
        StatementId=str(job.statement.id),
        Amount="10.00",
        Currency="EUR",
        Chargeback=False,
        RefundReference="re_1",
        RefundedAtUtc="2027-03-04T00:00:00Z",
    )


def test_the_owner_is_named_as_it_was_granted():
    customer = Customer(owner_name="Ann", owner_type="user", owner_type_name="User")
    owner = {
        "EntityDefinitionId": "user",
        "EntityDisplayName": "User",
        "EntityInstanceId": "cus-1",
        "DisplayName": "Ann",
    }
    assert_told(customer, "entitlement.changed", Owner=owner, Addons={})
