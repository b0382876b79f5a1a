"""Taking an upgrade back. The customer has paid 29 EUR for April, and it is the 16th."""

from copy import copy

import pytest

from domain import commands
from domain.commands.record_refund import reverse_refund
from domain.commands.update import Details
from domain.errors import Conflict
from domain.model.states import EffectiveState
from tests.rules.customer import DECLINED, PENDING, Customer, day, eur, offer, refused
from tests.rules.test_price_notice import announced, raised
from tests.rules.test_refunds import charge_back, paid_for_april, refund
from tests.rules.upgrading import MAY_ON_PRO, april

either_term = pytest.mark.parametrize("plan", ["team", "yearly"])


def paid_upgrade(customer, *terms):
    customer.upgrade(*terms)
    job = customer.subscription.upgrade
    customer.run()
    return job


def refunded_upgrade(customer, *terms):
    job = paid_upgrade(customer, *terms)
    refund(customer, job)
    return job


def undo(customer, job):
    customer.do(commands.undo, job=job, offers=customer.offers)
    return customer


def bills_until(customer, when):
    before = len(customer.paid)
    return customer.run(when).paid[before:]


@either_term
def test_april_is_as_it_was_with_its_own_price(plan):
    customer = april(price=eur(20), used=30)
    periods = [copy(each) for each in customer.subscription.periods]
    job = refunded_upgrade(customer, plan)
    customer.run("04-20").consume(25)
    undo(customer, job)
    assert (customer.subscription.periods, customer.ends) == (periods, "05-01")
    assert (customer.credits, customer.told[-1]) == (45, "undone")
    assert bills_until(customer, "06-01") == [("05-01", "06-01", 20), ("06-01", "07-01", 20)]


@either_term
def test_the_same_upgrade_then_costs_what_it_did(plan):
    customer = april()
    price = customer.quote(plan).total
    assert undo(customer, refunded_upgrade(customer, plan)).quote(plan).total == price


@either_term
def test_a_refund_of_april_that_came_after_the_upgrade_still_counts(plan):
    customer, first = paid_for_april()
    job = refunded_upgrade(customer, plan)
    refund(customer, first, 9)
    assert undo(customer, job).subscription.period.refunded == 9


@either_term
def test_free_time_and_a_waiting_change_come_back(plan):
    customer = april()
    customer.do(commands.extend, until=day("05-10"))
    customer.change(seats=2)
    undo(customer, refunded_upgrade(customer, plan))
    assert bills_until(customer, "05-10") == [("05-10", "06-10", 58)]


def test_a_trial_goes_on_with_all_its_cycles():
    customer = april(trial_ends_at=day("04-20"), cycles=2)
    undo(customer, refunded_upgrade(customer, "team"))
    assert customer.entitlement.trial_ends_at == day("04-20")
    assert bills_until(customer, "09-01") == [("04-20", "05-20", 29), ("05-20", "06-20", 29)]


@either_term
@pytest.mark.parametrize("stop", [commands.cancel_renewals, commands.pause])
@pytest.mark.parametrize("is_later", [False, True])
def test_a_withdrawn_stop_comes_back_and_a_later_one_stays(plan, stop, is_later):
    customer = april()
    if not is_later:
        customer.do(stop)
    job = refunded_upgrade(customer, plan)
    if is_later:
        customer.do(stop)
    assert bills_until(undo(customer, job), "06-01") == []
    assert not customer.subscription.has_access(customer.now)


@pytest.mark.parametrize(
    "steps", [(commands.cancel_renewals, commands.uncancel), (commands.pause, commands.resume)]
)
def test_a_stop_that_was_made_again_and_taken_back_does_not_come_back(steps):
    customer = april()
    customer.do(steps[0])
    job = refunded_upgrade(customer, "team")
    for step in steps:
        customer.do(step)
    assert bills_until(undo(customer, job), "05-01") == [MAY_ON_PRO]


def test_after_the_old_end_it_is_a_return():
    customer = april()
    job = refunded_upgrade(customer, "yearly")
    undo(customer.run("07-10"), job)
    assert bills_until(customer, "07-10") == [("07-10", "08-10", 29)]


def test_after_the_old_end_a_withdrawn_cancel_ends_access():
    customer = april()
    customer.do(commands.cancel_renewals)
    job = refunded_upgrade(customer, "yearly")
    assert undo(customer.run("07-10"), job).state is EffectiveState.EXPIRED
    assert bills_until(customer, "09-01") == []


def test_a_suspension_stays_and_a_quick_resume_bills_no_past_month():
    customer = april()
    job = paid_upgrade(customer, "yearly")
    charge_back(customer.run("07-10"), job)
    assert undo(customer, job).state is EffectiveState.SUSPENDED
    customer.do(commands.resume)
    assert bills_until(customer, "07-10") == [("07-10", "08-10", 29)]


def test_a_withdrawn_pause_waits_behind_a_suspension():
    customer = april()
    customer.do(commands.pause)
    job = paid_upgrade(customer, "team")
    charge_back(customer, job)
    assert undo(customer, job).state is EffectiveState.SUSPENDED
    customer.do(commands.resume)
    assert bills_until(customer, "06-01") == []


def test_free_time_that_comes_back_ends_an_expiry():
    customer = april()
    customer.do(commands.extend, until=day("06-01"))
    job = refunded_upgrade(customer, "team")
    customer.do(commands.cancel_renewals)
    assert customer.run("05-05").state is EffectiveState.EXPIRED
    assert (undo(customer, job).state, customer.ends) == (EffectiveState.ACTIVE, "06-01")


def test_in_grace_the_debt_is_for_the_old_terms():
    customer = april()
    job = refunded_upgrade(customer, "team")
    customer.billing.will(DECLINED)
    assert undo(customer.run("05-01 12:00"), job).state is EffectiveState.IN_GRACE
    assert bills_until(customer, "05-20") == [MAY_ON_PRO]


def test_a_key_that_was_declined_is_not_used_again():
    customer = april()
    customer.billing.will(DECLINED)
    customer.run("05-01").do(commands.extend, until=day("05-03"))
    used = customer.entitlement.used_keys
    assert undo(customer, refunded_upgrade(customer, "yearly")).entitlement.used_keys == used


def test_a_time_zone_that_changed_since_moves_no_date():
    customer = april()
    job = refunded_upgrade(customer, "yearly")
    customer.do(commands.update, details=Details(time_zone="Australia/Sydney"))
    assert undo(customer, job).subscription.period.anchor == day("05-01")


def test_a_price_that_was_kept_since_stays():
    customer = april()
    job = refunded_upgrade(customer, None, 2)
    customer.do(commands.keep_price, plan_key="pro", price=eur(29))
    customer.apply(offer("pro", 39, 100))
    assert undo(customer, job).entitlement.own_price == eur(29)


def test_money_that_comes_back_to_us_is_carried_for_the_customer():
    customer = april()
    job = paid_upgrade(customer, "team")
    failed = refund(customer, job)
    undo(customer, job).do(reverse_refund, job=job, refund=failed, at=customer.now)
    assert (customer.entitlement.carried, customer.subscription.period.refunded) == ((eur(-35),), 0)
    refund(customer, job)
    assert (customer.entitlement.carried, customer.subscription.period.refunded) == (None, 0)


@pytest.mark.parametrize(
    "later",
    [
        lambda customer: paid_upgrade(customer, None, 2),
        lambda customer: customer.run("05-01"),
        lambda customer: customer.change(seats=2),
        lambda customer: customer.do(commands.extend, until=day("05-10")),
        Customer.record_payment,
    ],
)
def test_what_builds_on_an_upgrade_supersedes_it(later):
    customer = april()
    job = refunded_upgrade(customer, "team")
    later(customer)
    with refused(Conflict, "superseded"):
        undo(customer, job)


def test_only_a_paid_and_wholly_refunded_upgrade_is_undone_and_only_once():
    customer, renewal = paid_for_april()
    with refused(Conflict, "not_an_upgrade"):
        undo(customer, renewal)
    customer.upgrade("team")
    job = customer.subscription.upgrade
    with refused(Conflict, "not_paid"):
        undo(customer, job)
    refund(customer.run(), job, 34)
    with refused(Conflict, "not_refunded", saying="1.00 EUR"):
        undo(customer, job)
    refund(customer, job)
    undo(customer, job)
    with refused(Conflict, "already_undone"):
        undo(customer, job)


def test_it_waits_for_billings_answers_and_is_too_late_after_a_revoke():
    customer = april()
    job = refunded_upgrade(customer, "team")
    customer.billing.will(DECLINED, PENDING)
    customer.upgrade(seats=2)
    with refused(Conflict, "upgrade_open"):
        undo(customer, job)
    with refused(Conflict, "statement_unanswered"):
        undo(customer.run("05-01"), job)
    customer.do(commands.revoke)
    with refused(Conflict, "revoked"):
        undo(customer, job)


@pytest.mark.parametrize(("raised_on", "may"), [("04-10", 39), ("04-19", 29)])
def test_a_notice_that_went_out_before_the_upgrade_holds_again(raised_on, may):
    customer = raised(raised_on).run("04-20")

    undo(customer, refunded_upgrade(customer, "yearly"))

    assert bills_until(customer, "06-01") == [("05-01", "06-01", may), ("06-01", "07-01", 39)]
    assert len(announced(customer)) == 1
