"""What an upgrade costs beside a gift, a refund, a debt or a price rise."""

import json
from decimal import Decimal

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack
from domain.errors import Conflict
from domain.model.records import Charge
from tests.rules.customer import DECLINED, Billing, Customer, day, eur, offer, refused, text
from tests.rules.upgrading import april, upgraded


def paid_for(seats, when="04-16", policy=None):
    """April was billed at 30.00 for each seat of 300 credits."""
    plans = [offer("pro", 30, 300, policy=policy), offer("yearly", 3600, 3600, "P1Y")]
    customer = Customer("pro", "03-01", seats=seats, plans=plans)
    bill = customer.subscription.renewal
    return customer.run(when), bill


def refund(customer, bill, amount=None):
    customer.do(commands.record_refund, job=bill, back=MoneyBack(amount=amount and Decimal(amount)))


def declined_on_the_first_of_may():
    customer = april(plans=[offer("small", 9)])
    customer.billing.usually = DECLINED
    customer.run("05-03").billing = Billing()
    return customer


def test_the_bill_and_its_event_show_the_new_terms_and_the_unused_time():
    customer = upgraded(april(), "team")
    body = json.loads(customer.billing.calls[0].body)
    lines = [(each["Kind"], each["Key"], each["Amount"]) for each in body["Lines"]]
    assert lines == [("plan", "team", "49.50"), ("unused", "pro", "-14.50")]
    assert customer.events[-1]["data"]["Lines"] == body["Lines"]


def test_a_goodwill_refund_is_not_billed_again():
    customer, bill = paid_for(10)
    refund(customer, bill, 100)
    assert upgraded(customer, seats=11).paid[-1][2] == 15
    assert customer.quote(seats=12).total == eur(15)


@pytest.mark.parametrize("amount", [5, None])
def test_after_a_refund_the_same_terms_are_no_upgrade(amount):
    customer, bill = paid_for(1)
    refund(customer, bill, amount)
    with refused(Conflict, "not_an_upgrade", "PlanId"):
        customer.upgrade()


def test_seats_that_were_given_stay_a_gift_but_are_no_money_to_credit():
    customer, _ = paid_for(1)
    customer.change(seats=3, now=True)
    with refused(Conflict, "not_an_upgrade", "PlanId"):
        customer.upgrade(seats=2)
    assert upgraded(customer, seats=4).paid[-1][2] == 15
    assert customer.quote("yearly", 1).total == eur(3600 - (30 + 30) / 2)


def test_a_plan_that_was_given_counts_at_todays_price():
    customer = april()
    customer.change("team", now=True)
    assert customer.quote(seats=2).total == eur("49.50")
    with refused(Conflict, "not_an_upgrade", "PlanId"):
        customer.upgrade()


def test_seats_that_were_paid_for_and_cut_are_not_billed_again():
    customer, _ = paid_for(5)
    customer.change(seats=2, now=True)
    assert (upgraded(customer, seats=6).paid[-1][2], customer.credits) == (15, 1650)


def test_going_back_up_to_what_was_paid_for_needs_no_bill():
    customer, _ = paid_for(5)
    customer.change(seats=2, now=True)
    for seats in (4, 5):
        assert customer.upgrade(seats=seats).status == "Completed"
        assert (customer.entitlement.seats, customer.credits) == (seats, 300 * seats)
        assert (customer.told[-1], len(customer.all(Charge))) == ("upgrade.completed", 1)
    assert customer.run("05-01").paid[1:] == [("05-01", "06-01", 150)]


def test_going_back_to_the_plan_that_was_paid_for_brings_its_own_price_back():
    customer = april(price=eur(20))
    customer.change("free", now=True)
    assert upgraded(customer, "pro").run("05-01").paid == [("05-01", "06-01", 20)]


def test_less_than_a_cent_is_not_billed():
    customer = upgraded(april("04-30 23:59"), "team")
    assert (customer.entitlement.plan_key, customer.asked) == ("team", [])


@pytest.mark.parametrize(("detour", "amount"), [("free", 29), ("small", 20)])
def test_a_detour_in_grace_does_not_wipe_out_the_debt(detour, amount):
    customer = declined_on_the_first_of_may()
    customer.change(detour)
    assert upgraded(customer.run("05-07"), "pro").paid[-1] == ("05-01", "06-01", amount)


@pytest.mark.parametrize(
    "changes",
    [[("team",)], [("yearly",)], [(None, 2)], [("small",), ("pro",)], [("team",), ("pro",)]],
)
def test_a_debt_that_was_paid_after_a_change_backdates_nothing(changes):
    customer = declined_on_the_first_of_may()
    for terms in changes:
        customer.change(*terms)
    assert customer.run("05-07").quote(seats=3).starts_at == day("05-07")


def test_an_escaped_debt_is_made_up_for_once():
    customer = declined_on_the_first_of_may()
    customer.change("free")
    upgraded(customer.run("05-06"), "pro")
    assert customer.run("05-07").quote(seats=2).starts_at == day("05-07")


def test_free_time_forgives_an_escaped_debt():
    customer = declined_on_the_first_of_may()
    customer.change("small")
    customer.run("05-06").do(commands.extend, until=day("06-10"))
    assert customer.run("05-07").quote("pro").starts_at == day("05-07")


def test_a_second_change_does_not_lower_the_debt():
    customer = declined_on_the_first_of_may()
    customer.billing.will(DECLINED)
    customer.change("small", 2)
    customer.retry()
    customer.run().change(seats=3)
    assert customer.run("05-07").quote("team").starts_at == day("05-01")


def test_once_that_grace_would_have_ended_an_upgrade_starts_now():
    customer = declined_on_the_first_of_may()
    grace_ends_at = customer.entitlement.grace_ends_at
    customer.change("free")
    assert customer.run(grace_ends_at).quote("pro").starts_at == grace_ends_at


def test_a_trial_that_is_ended_early_is_owed_its_notice_of_a_rise():
    policy = {"price_notice": "P30D"}
    plans = [offer("pro", 29, policy=policy)]
    customer = april("04-10", trial_ends_at=day("04-15"), plans=plans)
    customer.apply(offer("pro", 39, policy=policy))
    assert upgraded(customer).paid == [("04-10", "05-10", 29)]


@pytest.mark.parametrize(("plan", "warned"), [("yearly", ["cycles_of_another_term"]), ("team", [])])
def test_cycles_that_would_count_another_term_are_warned_of(plan, warned):
    customer = april(cycles=12)
    customer.quote(plan)
    assert customer.warned == warned


def test_a_checkout_reports_the_quoted_price_five_minutes_later():
    customer, _ = paid_for(10)
    assert customer.quote("yearly", 1).total == eur(3450)
    bill = customer.at("04-16 00:05").upgrade("yearly", 1, paid=3450).upgrade.bill
    assert (bill.total, sum(line.amount for line in bill.lines)) == (eur(3450), 3450)
    assert text(customer.entitlement.ends_at) == "2028-04-16 00:05"


@pytest.mark.parametrize(("seats", "bills"), [([2], ["60.33"]), ([2, 3], ["0.66", "90"])])
def test_a_seat_that_costs_too_little_to_send_is_given_now_and_carried(seats, bills):
    customer, _ = paid_for(1, "04-30 16:00", {"least_bill": {"EUR": "0.50"}})
    for each in seats:
        assert upgraded(customer, seats=each).entitlement.seats == each
    assert [amount for *_, amount in customer.run("05-01").asked[1:]] == [*map(Decimal, bills)]
