"""A refusal or a warning names its field, and says what to do instead."""

from decimal import Decimal

import pytest

from domain import commands
from domain.catalog.plans import Discount
from domain.catalog.terms import Picks
from domain.commands.buy import Buy
from domain.commands.record_refund import MoneyBack
from domain.commands.self_service import Choice, carry_out
from domain.commands.update import Details
from domain.commands.upgrade import Receipt
from domain.errors import Conflict, Invalid
from tests.rules.customer import PAID, Customer, day, offer, refused
from tests.rules.test_invoices import invoiced
from tests.rules.test_packs import PACKS, pack
from tests.rules.test_trial_by_upgrade import try_out

ON_SALE = {"scans": PACKS["scans"], "dollars": PACKS["dollars"], "old": pack(closed=True)}


def buy(customer, key, packs=ON_SALE):
    customer.do(commands.buy, wanted=Buy(key), packs=packs)


@pytest.mark.parametrize(("packs", "known"), [(ON_SALE, "dollars, old, scans"), ({}, "none")])
def test_an_unknown_pack(packs, known):
    with refused(
        Invalid, "unknown_pack", "Pack", message=f"No pack 'x'; the catalog has: {known}."
    ):
        buy(Customer(), "x", packs)


@pytest.mark.parametrize(
    ("key", "credits", "code", "rest"),
    [
        ("old", 100, "pack_closed", "'old' is no longer sold"),
        ("dollars", 100, "no_price_in_currency", "'dollars' has no price in EUR"),
        (
            "scans",
            100,
            "pack_not_usable",
            "is for 'scans', and this subscription has no such limit",
        ),
        (
            "dollars",
            "unlimited",
            "pack_not_usable",
            "is for 'credits', and this subscription has it without a limit",
        ),
    ],
)
def test_a_pack_that_this_customer_cannot_buy(key, credits, code, rest):
    with refused(Conflict, code, "Pack", message=f"The pack {rest}."):
        buy(Customer(plans=[offer("pro", 29, credits)]), key)


def test_a_discount_that_is_closed():
    offered = {"old": Discount(name="Old", percent=10, closed=True)}
    message = "The discount 'old' is no longer given."
    with refused(Conflict, "discount_closed", "Discount", message=message):
        Customer(offered=offered, picks=Picks(discount="old"))


def test_a_second_trial():
    message = "This subscription has had a trial or a priced period. Upgrade without a trial."
    with refused(Conflict, "trial_used", "TrialDays", message=message):
        try_out(Customer(), "team")


def test_a_trial_that_is_paid_for():
    message = "A trial is not billed. Leave out Paid or the trial."
    with refused(Invalid, "invalid", "Paid", message=message):
        try_out(Customer("free"), receipt=Receipt("in_1", Decimal(29)))


def test_a_trial_from_a_plan_that_has_a_price():
    customer = Customer("free")
    customer.change("pro", now=True)
    message = "A trial starts only from a free plan."
    with refused(Conflict, "not_an_upgrade", "TrialDays", message=message):
        try_out(customer, "team")


def test_taking_back_free_time_that_nobody_gave():
    message = "No free time lies ahead, so none can be taken back."
    with refused(Conflict, "no_free_time", message=message):
        Customer().do(commands.extend, until=None)


def test_an_open_invoice_is_settled_by_recording_its_payment():
    customer = invoiced()
    message = "The next period is invoiced. Record its payment first."
    with refused(Conflict, "statement_unanswered", message=message):
        customer.do(commands.extend, until=None)
    message = "This is an invoice. Record its payment instead."
    with refused(Conflict, "invoiced", "Paid", message=message):
        customer.do(commands.resolve, operation=customer.operation, paid=PAID)
    message = "An invoice is open. Upgrade once its payment is recorded."
    with refused(Conflict, "renewal_due", message=message):
        customer.upgrade("team")


@pytest.mark.parametrize("choice", list(Choice))
def test_a_choice_from_a_page_that_is_out_of_date(choice):
    customer = Customer("pass")
    with refused(Conflict, "not_offered", message="That is no longer possible."):
        customer.do(carry_out, choice=choice)


@pytest.mark.parametrize(
    ("details", "field", "wanted"),
    [
        (Details(email="a@b, c@d"), "Email", "one address, such as ann@example.com"),
        (Details(locale="German"), "Locale", "a language tag, such as de or en-GB"),
        (Details(payment_method_id="pm 1"), "PaymentMethodId", "an id, such as pm_123"),
    ],
)
def test_a_detail_of_the_wrong_shape(details, field, wanted):
    with refused(Invalid, "invalid", field, message=f"{field} must be {wanted}."):
        Customer().do(commands.update, details=details)


def test_a_grant_warns_of_a_priced_period_that_nobody_has_thought_of_billing():
    (warning,) = Customer(bill_now=None).warnings
    assert (warning.code, warning.field) == ("first_period_unbilled", "BillNow")
    assert warning.message == (
        "Nothing is billed for the time until 2027-03-01T00:00:00Z. To bill it, use BillNow."
    )
    assert Customer("free", bill_now=None).warned == []
    assert Customer(now="02-10", bill_now=None).warned == []


def test_a_grant_is_billed_or_a_trial():
    message = "A trial is not billed. Leave out BillNow or the trial."
    with refused(Invalid, "invalid", "BillNow", message=message):
        Customer(bill_now=True, trial_ends_at=day("02-15"))


def test_free_time_before_the_first_payment():
    message = "The first bill is not paid. To give time away, grant it without BillNow."
    with refused(Conflict, "not_paid", message=message):
        Customer(bill_now=True).do(commands.extend, until=day("04-01"))


def test_a_refund_of_a_bill_that_is_not_paid():
    customer = Customer()
    message = "No payment is recorded for this bill, so none can go back."
    with refused(Conflict, "not_paid", message=message):
        customer.do(commands.record_refund, job=customer.subscription.renewal, back=MoneyBack())
