"""A first bill, a pending payment or a recorded one, that comes late or meets another command."""

import pytest

from domain import commands
from domain.errors import Conflict
from domain.model.records import Lapse
from tests.rules.customer import (
    DECLINED,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    declined,
    offer,
    text,
)


def test_a_first_bill_is_not_resent_once_its_period_has_passed_without_access():
    customer = Customer(bill_now=True)
    customer.billing.will(TIMEOUT)
    customer.attempt()

    customer.at("03-02").attempt()

    assert len(customer.billing.calls) == 1
    assert customer.operation.failure_code == "outcome_unknown"


def test_the_wait_for_a_first_payment_is_not_billed_as_a_second_period():
    customer = Customer(bill_now=True)
    claim = customer.begin()

    customer.at("03-20").settle(claim, PAID)

    assert customer.run().entitlement.ends_at == day("04-20")


@pytest.mark.parametrize(
    ("stop", "undo"),
    [
        (commands.cancel_renewals, commands.uncancel),
        (commands.suspend, commands.resume),
        (commands.pause, commands.resume),
    ],
)
def test_a_brief_stop_does_not_get_the_wait_for_a_first_payment_billed(stop, undo):
    customer = Customer(bill_now=True)
    customer.billing.will(TIMEOUT)
    customer.attempt()
    customer.at("03-19 23:00").do(stop)
    customer.at("03-20").do(commands.resolve, operation=customer.operation, paid=PAID)

    customer.at("03-20 01:00").do(undo)

    assert customer.run().paid == [("03-20", "04-20", 29)]


def test_a_past_start_that_revives_a_customer_who_never_paid_bills_all_time_since():
    customer = Customer(bill_now=True, policy={"catch_up": "all"})
    customer.at("03-20").do(commands.cancel_renewals)

    customer.renew("02-01")

    assert customer.run().paid == [("02-01", "03-01", 29), ("03-01", "04-01", 29)]


@pytest.mark.parametrize("cycles", [1, None])
@pytest.mark.parametrize("plans", [("team", "yearly"), ("free", "yearly"), ("free", "pro")])
def test_a_free_plan_that_never_began_does_not_undo_the_decline_of_a_first_bill(plans, cycles):
    customer = Customer(bill_now=True, cycles=cycles)
    customer.billing.will(TIMEOUT)
    customer.attempt()
    customer.change(plans[0])
    customer.do(commands.resolve, operation=customer.operation, paid=None)

    customer.at("02-01 00:01").change(plans[1])

    assert (customer.state, customer.next_attempt) == ("Expired", None)
    customer.retry()
    assert (customer.run().state, customer.entitlement.plan_key) == ("Active", plans[1])


@pytest.mark.parametrize(("price", "paid"), [(None, []), (19, [("03-20", "04-20", 19)])])
def test_a_return_fixes_no_price_for_a_bill_that_free_time_has_settled(price, paid):
    customer = declined()
    customer.do(commands.extend, until=day("03-10"))
    customer.do(commands.pause, until=day("03-20"))

    customer.at("03-20").apply(offer("pro", price, credits=100))

    assert (customer.save().run().paid, customer.ends) == (paid, "04-20")


def test_a_declined_first_bill_gives_no_access_while_another_attempt_is_to_come():
    customer = Customer(bill_now=True)
    claim = customer.begin()
    customer.change(price=0)

    customer.settle(claim, DECLINED)

    assert not customer.subscription.has_access(customer.now)


def test_free_time_cannot_take_the_place_of_a_first_payment():
    with pytest.raises(Conflict, match="first bill is not paid"):
        Customer(bill_now=True).do(commands.extend, until=day("02-10"))


def test_pending_grace_starts_anew_for_the_bill_after_free_time():
    customer = Customer(policy={"pending_grace": "P1D"})
    customer.billing.will(PENDING, DECLINED, PENDING)
    customer.run("03-01 01:00").do(commands.extend, until=day("03-10"))

    customer.run("03-10")

    assert customer.subscription.payment_is_pending
    assert customer.subscription.has_access(customer.now)


def test_a_recorded_payment_buys_the_past_period_that_an_operator_named():
    customer = Customer()
    customer.do(commands.suspend)
    customer.at("06-15").do(commands.resume, starts_at=day("04-10"))

    customer.do(commands.record_payment, operation=customer.operation, reference="transfer-1")

    assert customer.entitlement.ends_at == day("05-10")


def test_a_first_bill_that_is_late_is_for_the_newest_terms():
    customer = Customer(bill_now=True, policy={"catch_up": "all"})

    customer.at("05-10").change("team")

    assert customer.run().paid == [("05-10", "06-10", 99)]


def test_pending_grace_also_limits_the_wait_for_an_upgrade_that_was_stopped():
    customer = Customer(policy={"pending_grace": "P1D"})
    customer.billing.usually = PENDING
    customer.at("02-27").upgrade(seats=2)
    customer.run().do(commands.suspend)
    customer.do(commands.resume, starts_at=None)

    assert not customer.run("03-02").subscription.has_access(customer.now)


def waits_for_the_first_payment(customer):
    waits = [each for each in customer.all(Lapse) if each.cause == "Unpaid"]
    return [(text(each.starts_at), text(each.ends_at), text(each.returned_at)) for each in waits]


@pytest.mark.parametrize(
    ("paid", "waits"), [("02-20", []), ("03-01", []), ("03-20", [("03-01", "03-20", "03-20")])]
)
def test_a_first_payment_leaves_a_lapse_only_from_the_end_of_its_period(paid, waits):
    customer = Customer(bill_now=True)
    claim = customer.begin()

    customer.at(paid).settle(claim, PAID)

    assert waits_for_the_first_payment(customer) == waits


@pytest.mark.parametrize(
    ("suspended", "resumed", "waits"),
    [
        ("02-20", None, []),
        ("03-10", None, [("03-01", "03-10", "03-20")]),
        ("02-10", "02-20", [("03-01", "03-20", "03-20")]),
    ],
)
def test_the_wait_for_a_first_payment_and_a_suspension_do_not_overlap(suspended, resumed, waits):
    customer = Customer(bill_now=True)
    claim = customer.begin()
    customer.at(suspended).do(commands.suspend)
    if resumed:
        customer.at(resumed).do(commands.resume)

    customer.at("03-20").settle(claim, PAID)

    assert waits_for_the_first_payment(customer) == waits
    assert (customer.subscription.open_lapse is None) == bool(resumed)
