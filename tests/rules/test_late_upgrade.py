"""An upgrade that is paid more than an hour late loses the customer no day, and costs no more."""

from dataclasses import replace
from decimal import Decimal

import pytest

from domain import commands
from domain.model.records import Period
from tests.rules.customer import PAID, PENDING, day, offer, text
from tests.rules.upgrading import april, waiting

PLANS = [offer("small", 30, 300), offer("large", 90, 900), offer("year", 300, 3600, "P1Y")]
TO_LARGE = ("04-16", "05-01", 30)


def small(**options):
    return april(plan="small", plans=PLANS, **options)


def cleared(customer, when):
    """The debit that was pending is paid."""
    operation = customer.at(when).subscription.upgrade.operation
    customer.do(commands.resolve, operation=operation, paid=PAID)
    customer.billing.usually = PAID
    return customer


def by_debit(customer, plan, when):
    waiting(customer, PENDING, plan)
    return cleared(customer, when)


def periods(customer):
    return [(text(each.starts_at), text(each.ends_at)) for each in customer.all(Period)]


@pytest.mark.parametrize(
    ("paid_at", "credits", "may"),
    [
        ("04-16 01:00", 600, 90),
        ("04-16 01:12", 599, Decimal("89.90")),
        ("04-26", 400, 70),
        ("05-02", 300, 60),
    ],
)
def test_on_the_same_term_the_days_never_had_come_off_the_next_bill(paid_at, credits, may):
    customer = by_debit(small(), "large", paid_at)
    assert customer.credits == credits
    assert customer.run("06-01").paid == [("05-01", "06-01", may), ("06-01", "07-01", 90)]
    assert (customer.credits, customer.entitlement.carried) == (900, None)


def test_so_do_the_days_under_the_brake():
    customer = small()
    customer.braked = True
    customer.upgrade("large")
    customer.run("04-30").braked = False
    assert customer.run().credits == 320
    assert customer.run("05-01").paid == [TO_LARGE, ("05-01", "06-01", 62)]


def test_a_customer_who_has_left_meanwhile_is_owed_all_of_it():
    customer = small()
    waiting(customer, PENDING, "large")
    customer.do(commands.cancel_renewals)
    cleared(customer, "05-02").run("06-01")
    assert (customer.state, customer.entitlement.carried_in("EUR")) == ("Expired", -30)


def test_one_that_an_earlier_release_stored_is_reckoned_alike():
    customer = small()
    operation = waiting(customer, PENDING, "large")
    bare = replace(operation.upgrade.purchase, lines=())
    operation.upgrade = replace(operation.upgrade, purchase=bare, lines=(), sold_for=None)
    assert cleared(customer, "04-26").credits == 400
    assert customer.run("05-01").paid == [("05-01", "06-01", 70)]


def test_from_a_free_plan_the_month_starts_at_the_payment():
    customer = by_debit(april(plan="free", plans=PLANS), "small", "04-26")
    assert periods(customer) == [("04-01", "04-26"), ("04-26", "05-26")]
    told = customer.events[-1]["data"]
    assert (told["PeriodStartsAtUtc"][:10], told["Amount"]) == ("2027-04-26", "30.00")
    assert customer.credits == 300
    assert customer.run("05-26").asked == [("04-16", "05-16", 30), ("05-26", "06-26", 30)]


@pytest.mark.parametrize(
    ("paid_at", "starts"), [("04-16 01:00", "04-16"), ("04-26", "04-26"), ("05-03", "05-01")]
)
def test_another_term_starts_at_the_payment_or_the_old_end(paid_at, starts):
    customer = by_debit(small(used=150), "year", paid_at)
    assert periods(customer) == [("04-01", starts), (starts, f"2028-{starts}")]
    assert (customer.credits, customer.entitlement.carried) == (3600, None)
    assert customer.run("06-01").asked == [("04-16", "2028-04-16", 285)]


def test_a_free_plan_lasts_until_the_payment_also_beyond_its_period():
    customer = april(plan="free", plans=[*PLANS, offer("free", credits=10)])
    waiting(customer, PENDING, "small")
    customer.at("05-02").consume(1)
    cleared(customer, "05-03")
    assert periods(customer) == [("04-01", "05-03"), ("05-03", "06-03")]
    assert customer.credits == 300


def test_a_trial_is_not_lengthened_by_a_slow_payment():
    customer = by_debit(small(trial_ends_at=day("04-20")), "large", "04-26")
    assert periods(customer) == [("04-01", "04-20"), ("04-20", "05-20")]


def test_free_time_is_used_up_to_the_payment():
    customer = small()
    customer.do(commands.extend, until=day("05-20"))
    assert by_debit(customer, "year", "05-03").ends == "2028-05-03"


@pytest.mark.parametrize("stop", [commands.cancel_renewals, commands.pause])
def test_after_access_has_ended_it_starts_at_the_payment(stop):
    customer = small()
    customer.do(stop)
    by_debit(customer, "year", "05-10")
    assert periods(customer) == [("04-01", "05-01"), ("05-10", "2028-05-10")]
    assert (customer.state, customer.credits) == ("Active", 3600)
