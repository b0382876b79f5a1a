"""No way round through an upgrade gives or takes money or credits."""

from decimal import Decimal

import pytest

from domain import commands
from domain.renewal import schedule
from tests.rules.customer import DECLINED, PAID, PENDING, Customer, eur, offer
from tests.rules.test_refunds import refund


def mid_april():
    plans = [offer("small", 10, 100), offer("pro", 30, 300), offer("big", 90, 900)]
    return Customer("pro", "03-01", plans=[*plans, offer("year", 300, 3600, "P1Y")]).run("04-16")


def answered_late(customer, when, answer, **terms):
    customer.billing.usually = PENDING
    operation = customer.upgrade(**terms)
    job = customer.subscription.upgrade
    customer.run().billing.usually = answer
    operation.run_at = customer.at(when).now
    customer.attempt(operation)
    customer.billing.usually = PAID
    customer.run()
    return job


@pytest.mark.parametrize(("answer", "july"), [(PAID, 45), (DECLINED, 30)])
def test_periods_served_while_an_upgrade_was_pending_are_billed(answer, july):
    customer = mid_april()
    answered_late(customer, "07-10", answer, seats=2)
    bills = [(start, amount) for start, _, amount in customer.paid[-3:]]
    # A seat that came too late for April is carried onto the first of them.
    assert bills[1:] == [("06-01", 30), ("07-01", 60 if answer is PAID else 30)]
    assert (bills[0][0], sum(amount for _, amount in bills)) == ("05-01", 60 + july)


@pytest.mark.parametrize(("back", "may"), [(30, 90), (20, 90), (5, 75)])
def test_an_undo_brings_back_no_surplus_that_was_refunded(back, may):
    customer = mid_april()
    late = answered_late(customer, "04-26", PAID, plan="big")
    customer.upgrade("year")
    yearly = customer.subscription.upgrade
    refund(customer.run(), late, back)
    refund(customer, yearly)
    customer.do(commands.undo, job=yearly, offers=customer.offers)
    assert customer.subscription.period.kept == (30 if back == 30 else 90)
    assert customer.run("05-01").paid[-1] == ("05-01", "06-01", may)


def test_an_overpayment_warns_and_its_refund_takes_nothing_from_the_period(monkeypatch):
    customer, jobs, new_job = mid_april(), [], schedule.new_job

    def watched(*arguments, **options):
        jobs.append(new_job(*arguments, **options))
        return jobs[-1]

    monkeypatch.setattr(schedule, "new_job", watched)  # It closes within the command.
    customer.upgrade("big", paid=300)
    assert customer.warned == ["amount_above_bill"]
    refund(customer, jobs[0], 270)
    assert customer.quote("year").total == eur(255)
    refund(customer, jobs[0], 30)
    assert customer.quote("year").total == eur(285)


@pytest.mark.parametrize("detour", ["free", "small"])
@pytest.mark.parametrize("used", [50, 300])
def test_a_backdated_upgrade_bears_what_was_used_in_grace(detour, used):
    customer = mid_april()
    customer.billing.usually = DECLINED
    customer.run("05-07").consume(used)
    customer.change(detour)
    customer.billing.usually = PAID
    if detour != "free":
        customer.retry()
    customer.run().upgrade("pro")
    assert customer.run().credits == Decimal(300 - used)
