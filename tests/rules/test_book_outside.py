"""Billing's book shows a payment for an upgrade or a pack, or dates that were mistyped."""

from dataclasses import replace

import pytest

from domain.commands.apply_book import bill_to_pay
from domain.errors import Conflict
from domain.model.book import FORGOTTEN, Finding, compare
from domain.model.states import BillKind, GatewayKind
from tests.rules.customer import TIMEOUT, Customer, eur, refused
from tests.rules.test_book import payment, record
from tests.rules.test_packs import buy
from tests.rules.upgrading import april

either_kind = pytest.mark.parametrize("kind", [BillKind.UPGRADE, BillKind.PACK])


def asking_for(kind):
    customer = april()
    if kind is BillKind.PACK:
        return customer, buy(customer)
    customer.upgrade("team")
    return customer, customer.subscription.upgrade


@pytest.mark.parametrize("was_sent", [False, True])
@pytest.mark.parametrize(
    ("kind", "amount", "credits"), [(BillKind.UPGRADE, 35, 550), (BillKind.PACK, 8, 600)]
)
def test_it_pays_for_the_one_that_is_open(kind, amount, credits, was_sent):
    customer, job = asking_for(kind)
    if was_sent:
        customer.billing.will(TIMEOUT)
        customer.run()
    paid = replace(bill_to_pay(job.operation), reference="pi_1")
    record(customer, paid, GatewayKind.STRIPE_TEST)
    assert (paid.total, paid.entitlement_id) == (eur(amount), customer.entitlement.id)
    assert paid.statement_id == str(job.statement.id)
    assert (job.charge.amount, job.charge.payment_id) == (amount, "pi_1")
    assert (customer.run("04-17").credits, len(customer.billing.calls)) == (credits, was_sent)


@either_kind
def test_any_other_does_not_say_what_it_bought(kind):
    customer, job = asking_for(kind)
    asked = bill_to_pay(job.operation)
    for payer, paid in ((april(), asked), (customer, replace(asked, total=eur(1)))):
        with refused(Conflict, f"unknown_{kind}", message=FORGOTTEN[kind]):
            record(payer, paid)


@either_kind
def test_the_finding_says_whether_it_is_for_an_open_one(kind):
    asked = bill_to_pay(asking_for(kind)[1].operation)
    from_a_file = replace(asked, kind=None, statement_id=None)
    found = replace(from_a_file, kind=kind)
    assert list(compare([from_a_file], [], [asked])) == [
        Finding("charged_not_recorded", found, f"It pays for the {kind} that is open.")
    ]
    assert list(compare([asked], [])) == [Finding("charged_not_recorded", asked, FORGOTTEN[kind])]


def test_a_pack_that_was_asked_for_again_is_known_by_its_reference():
    first = payment("04-16", "04-16", 8, kind=BillKind.PACK, reference="pi_1")
    again = payment("04-18", "04-18", 8, kind=BillKind.PACK, reference="pi_1")
    assert list(compare([first], [again])) == []


def test_an_open_upgrade_comes_before_a_renewal():
    customer, job = asking_for(BillKind.UPGRADE)
    message = (
        f"The upgrade {job.operation.id} is open, and comes first. "
        "Run this again once it is paid, resolved or cancelled."
    )
    with refused(Conflict, "upgrade_open", message=message):
        record(customer, payment("05-01", "06-01"))


@pytest.mark.parametrize(
    ("likely", "unlikely", "why"),
    [
        (("04-30", "05-30"), ("05-01", "06-01"), "It starts more than 60 days ahead."),
        (
            ("03-01", "2028-03-04"),
            ("03-01", "2028-03-05"),
            "It lasts longer than a year, and than the plan's period.",
        ),
    ],
)
def test_a_wrong_year_in_a_file_buys_no_time(likely, unlikely, why):
    with refused(Conflict, "unlikely_dates", message=f"{why} Check its year."):
        record(Customer(), payment(*unlikely, line=2))
    assert record(Customer(), payment(*likely, line=2)) == likely
