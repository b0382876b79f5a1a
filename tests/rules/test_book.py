"""Billing's book: where it differs from ours, and recording a payment that we lack."""

from datetime import timedelta
from decimal import Decimal
from uuid import UUID

import pytest

from domain import commands
from domain.commands.apply_book import record_book_payment
from domain.errors import Conflict
from domain.model.book import Finding, Payment, compare
from domain.model.records import Attempt, Charge, Operation, Statement
from domain.model.states import GatewayKind
from tests.rules.customer import Customer, day, declined, eur, refused, text, unanswered

DAY = timedelta(days=1)


def payment(starts="03-01", ends="04-01", amount=29, **more):
    return Payment(UUID(int=1), day(starts), day(ends), eur(amount), **more)


MARCH, APRIL, MAY = payment(line=2), payment("04-01", "05-01", line=3), payment("05-01", "06-01")


def findings(book, ours):
    return list(compare(book, ours))


def test_books_that_agree_have_no_finding():
    assert findings([MARCH, APRIL], [MARCH, APRIL]) == []


def test_each_side_can_lack_a_payment():
    assert findings([MARCH, MAY], [APRIL]) == [
        Finding("recorded_not_charged", APRIL),
        Finding("charged_not_recorded", MARCH),
        Finding("charged_not_recorded", MAY),
    ]
    assert findings([MARCH, APRIL, MAY], [APRIL]) == findings([MARCH, MAY], [])


def test_another_amount_names_ours():
    dearer = payment(amount=39)
    assert findings([dearer], [MARCH]) == [Finding("other_amount", dearer, "We recorded 29 EUR.")]


@pytest.mark.parametrize(("recorded", "is_found"), [(0, True), (4, True), (10, False), (12, False)])
def test_a_refund_is_found_if_more_went_back_than_we_recorded(recorded, is_found):
    refunded = payment(refunded=Decimal(10))
    found = Finding("refund_not_recorded", refunded, f"10 EUR went back. We recorded {recorded}.")
    assert findings([refunded], [payment(refunded=Decimal(recorded))]) == [found] * is_found


def test_a_payment_that_we_lack_is_found_with_its_refund_unless_all_of_it_went_back():
    partly, wholly = payment(refunded=Decimal(10)), payment(refunded=Decimal(29))
    assert findings([partly], []) == [
        Finding("charged_not_recorded", partly),
        Finding("refund_not_recorded", partly, "10 EUR went back. We recorded 0."),
    ]
    assert findings([wholly, APRIL], []) == [Finding("charged_not_recorded", APRIL)]


@pytest.mark.parametrize(
    ("book", "ours", "twice", "name"),
    [
        ([MARCH, payment()], [MARCH], 1, "Line 2"),
        ([MARCH, payment()], [], 1, "Line 2"),
        ([payment(amount=39), MARCH], [MARCH], 0, "Line 2"),
        ([MARCH, payment(reference="in_2")], [payment(reference="in_2")], 0, "in_2"),
        ([MARCH, payment("03-15", "04-01"), APRIL], [MARCH, APRIL], 1, "Line 2"),
        ([MARCH, APRIL, payment("04-15", "05-01")], [MARCH, APRIL], 2, "Line 3"),
        ([payment("03-15", "04-15"), APRIL], [APRIL], 0, "Line 3"),
    ],
)
def test_of_two_payments_for_one_time_the_one_less_like_ours_is_the_double(book, ours, twice, name):
    assert findings(book, ours)[-1] == Finding(
        "charged_twice", book[twice], f"{name} pays for this time too."
    )


@pytest.mark.parametrize(
    ("precision", "ours", "same"),
    [
        (DAY, "03-01 23:59:59", True),
        (DAY, "03-02", False),
        (DAY, "02-28 23:59:59.5", True),
        (DAY, "02-28 23:59:59.4", False),
        (timedelta(milliseconds=2), "02-28 23:59:59.999", True),
        (timedelta(milliseconds=2), "02-28 23:59:59.998", False),
    ],
)
def test_a_spreadsheet_may_cut_a_time_short_or_round_it_up(precision, ours, same):
    assert (findings([payment(precision=precision)], [payment(ours)]) == []) is same


def record(customer, paid, gateway=GatewayKind.ENDPOINT):
    customer.do(record_book_payment, payment=paid, gateway=gateway)
    period = customer.subscription.period
    return text(period.starts_at), text(period.ends_at)


@pytest.mark.parametrize(
    ("paid", "period", "following"),
    [
        (payment("02-28 09:00", "03-31 09:00"), ("02-28 09:00", "03-31 09:00"), "04-30 09:00"),
        (payment("02-28", "03-31", precision=DAY), ("02-28 09:00", "03-31 09:00"), "04-30 09:00"),
        (payment("04-30", "05-31", precision=DAY), ("04-30 09:00", "05-31 09:00"), "06-30 09:00"),
        (payment("02-28 09:00", "04-30 09:00"), ("02-28 09:00", "04-30 09:00"), "05-31 09:00"),
        (payment("03-10", "04-30 09:00"), ("03-10", "04-30 09:00"), "05-31 09:00"),
        (payment("03-30", "2028-02-29"), ("03-30", "2028-02-29"), "2028-03-30"),
        (payment("03-10", "03-20"), ("03-10", "03-20"), "04-20"),
    ],
)
def test_a_recorded_payment_buys_its_period_on_our_calendar_if_it_fits(paid, period, following):
    customer = Customer(starts="01-31 09:00").at("03-12")
    assert (record(customer, paid), customer.asked) == (period, [])
    assert customer.run(period[1]).ends == following


@pytest.mark.parametrize(("gateway", "kept"), [("endpoint", None), ("stripe_live", "pi_1")])
def test_it_is_recorded_as_billing_took_it(gateway, kept):
    customer = Customer("free").at("03-02")
    operation = customer.operation
    record(customer, payment(amount=25, reference="pi_1"), GatewayKind(gateway))
    (statement,), (charge,) = customer.all(Statement), customer.all(Charge)
    assert (statement.status, statement.invoice_reference) == ("Issued", "pi_1")
    assert (charge.amount, charge.state, charge.gateway, charge.payment_id) == (
        25,
        "Paid",
        gateway,
        kept,
    )
    assert statement.created_at == charge.created_at == operation.request.at == day("03-02")
    assert (operation.priced, operation.plan_key, text(operation.starts_at)) == (
        True,
        "free",
        "03-01",
    )
    assert customer.all(Attempt) == [Attempt(operation.id, 1, day("03-02"), "olga")]


@pytest.mark.parametrize(
    ("paid", "states"),
    [(MARCH, ["Paid"]), (payment(amount=25), ["Void", "Paid"]), (APRIL, ["Void", "Paid"])],
)
def test_it_answers_an_open_question_or_takes_its_place(paid, states):
    customer = unanswered()
    assert record(customer, paid) == (text(paid.starts_at), text(paid.ends_at))
    charges = customer.all(Charge)
    assert [(each.state, each.answered_at) for each in charges] == [
        (s, customer.now) for s in states
    ]
    assert customer.all(Attempt)[-1].number == 2


def test_it_ends_dunning():
    customer = declined(until="03-20")
    record(customer, MARCH)
    assert (customer.state, customer.next_attempt) == ("Active", "04-01")


def test_a_cancel_outlasts_any_number_of_recorded_payments():
    customer = Customer()
    customer.do(commands.cancel_renewals)
    for paid in (MARCH, APRIL):
        record(customer.at(paid.starts_at), paid)
    last = customer.all(Operation)[-1]
    assert (last.kind, text(last.due_at), last.failure_code) == (
        "Manual",
        "04-01",
        "paid_after_stop",
    )
    assert last.cancellation == customer.entitlement.cancellation
    assert (customer.run("07-01").ends, customer.asked) == ("05-01", [])


def test_time_that_is_paid_for_is_not_bought_again():
    message = "It overlaps time that is paid for, until 2027-03-01T00:00:00Z."
    with refused(Conflict, "overlaps_paid_time", message=message):
        record(Customer(), payment("02-28", "03-28"))


@pytest.mark.parametrize(("now", "status"), [("03-31", "Active"), ("04-01", "Expired")])
def test_a_payment_for_a_period_that_is_over_revives_nobody(now, status):
    customer = declined(until=now)
    record(customer, MARCH)
    assert customer.entitlement.status == status


def test_a_payment_in_the_book_settles_an_open_invoice():
    customer = Customer(policy={"pending_grace": "P14D"}, pays_by_invoice=True).run("03-05")
    assert record(customer, payment(reference="in_7")) == ("03-01", "04-01")
    (charge,) = customer.all(Charge)
    assert (charge.state, charge.gateway) == ("Paid", GatewayKind.ENDPOINT)
    assert customer.run("04-01").subscription.invoice.starts_at == day("04-01")
