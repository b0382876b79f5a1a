"""Pro is paid until 1 March, its grace lasts a week, and its model falls back to Free."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from domain import commands
from domain.commands.cancel import cancel_renewals
from domain.commands.self_service import Choice
from domain.renewal.carrying import carry
from tasks.commands.self_service import Option
from tests.rules.customer import DECLINED, PAID, PENDING, Customer, offer
from worker.customer.buttons import Button
from worker.customer.sentences import Sentences

FREE = offer("free", credits=20)


def with_fallback(plan="pro", **options):
    customer = Customer(plan, plans=[FREE], **options)
    customer.subscription.fallback = FREE
    return customer


def declined(**options):
    customer = with_fallback(**options)
    customer.billing.usually = DECLINED
    return customer


def test_unpaid_grace_ends_in_one_free_seat_with_a_whole_allowance_and_no_debt():
    customer = declined(seats=3).run("03-02")
    customer.consume(250)
    customer.do(carry, amount=Decimal("0.33"), currency="EUR")
    entitlement = customer.run("03-09").entitlement
    assert (customer.state, entitlement.plan_key, entitlement.seats) == ("Active", "free", 1)
    assert (customer.ends, customer.credits) == ("04-08", 20)
    assert entitlement.debt is entitlement.dunning is entitlement.carried is None
    assert "entitlement.expired" not in customer.told
    told = customer.events[-1]
    assert (told["type"], told["data"]["PreviousSeats"]) == ("entitlement.fell_back", 3)
    calls = len(customer.billing.calls)
    assert (customer.run("05-09").ends, len(customer.billing.calls)) == ("06-08", calls)


def test_a_decline_that_ends_grace_is_still_told_with_its_bill():
    customer = declined(policy={"grace": "PT0S"}).run("03-02")
    (failed,) = (each["data"] for each in customer.events if each["type"] == "renewal.failed")
    assert (Decimal(failed["Amount"]), failed["WillRetry"]) == (29, False)
    assert customer.entitlement.plan_key == "free"


@pytest.mark.parametrize(("plan", "state"), [("pro", "Active"), ("free", "Expired")])
def test_a_cancel_ends_on_the_free_plan_unless_that_is_what_was_cancelled(plan, state):
    customer = with_fallback(plan)
    customer.do(cancel_renewals)
    assert (customer.run("03-05").state, customer.entitlement.plan_key) == (state, "free")


@pytest.mark.parametrize("cancels", [True, False])
def test_a_declined_change_from_the_free_plan_is_no_fall_and_leaves_no_debt(cancels):
    customer = declined(plan="free").run("02-10")
    customer.change(plan="pro")
    customer.run("03-03")
    if cancels:
        customer.do(cancel_renewals)
    today = "03-04" if cancels else "03-10"
    entitlement = customer.run(today).entitlement
    assert (customer.state, entitlement.plan_key, entitlement.fall) == ("Active", "free", None)
    assert "entitlement.fell_back" not in customer.told
    customer.billing.usually = PAID
    customer.upgrade("pro")
    assert customer.run().paid[0][0] == today


def test_the_plan_that_was_left_is_not_one_that_only_waited():
    customer = declined().run("02-10")
    customer.change(plan="team")
    assert customer.run("03-10").entitlement.fall.terms.plan_key == "pro"
    customer.change(plan="team")
    entitlement = customer.run("04-20").entitlement
    assert entitlement.has_fallen_back and entitlement.fall.terms.plan_key == "pro"
    assert customer.told.count("entitlement.fell_back") == 1


def test_a_first_bill_that_was_never_paid_expires():
    assert declined(bill_now=True).run("03-05").state == "Expired"


def test_a_pause_does_not_fall_back():
    customer = with_fallback()
    customer.do(commands.pause)
    assert (customer.run("05-05").state, customer.entitlement.plan_key) == ("Suspended", "pro")


@pytest.mark.parametrize(("answer", "plan"), [(DECLINED, "free"), (PAID, "pro")])
def test_a_pending_bill_expires_and_falls_back_only_if_it_closes_unpaid(answer, plan):
    customer = with_fallback(policy={"pending_grace": "P2D"})
    customer.billing.usually = PENDING
    assert customer.run("03-05").state == "Expired"
    customer.billing.usually = answer
    assert (customer.run("03-12").state, customer.entitlement.plan_key) == ("Active", plan)


def test_a_new_fallback_revives_nobody():
    customer = declined()
    customer.subscription.fallback = None
    customer.run("03-09").subscription.fallback = FREE
    customer.retry()
    assert customer.run("03-20").state == "Expired"


def test_a_declined_return_starts_no_dunning_and_a_paid_one_ends_the_fall():
    customer = declined().run("03-10")
    customer.upgrade("pro")
    calls = len(customer.run().billing.calls)
    assert (customer.run("03-20").state, len(customer.billing.calls)) == ("Active", calls)
    customer.billing.usually = PAID
    customer.upgrade("pro")
    assert customer.run().paid == [("03-20", "04-20", 29)]
    assert customer.entitlement.fall is None


@pytest.mark.parametrize(
    ("back_on", "paid", "credits"),
    [("03-07", ("03-01", "04-01", 29), 50), ("03-09", ("03-09", "04-09", 29), 100)],
)
def test_a_return_within_a_cancelled_grace_pays_for_its_days_and_their_use(back_on, paid, credits):
    customer = declined().run("03-06")
    customer.consume(50)
    customer.do(cancel_renewals)
    assert (customer.state, customer.entitlement.plan_key, customer.credits) == (
        "Active",
        "free",
        20,
    )
    customer.run(back_on).billing.usually = PAID
    customer.upgrade("pro")
    assert (customer.run().paid, customer.credits) == ([paid], credits)


def test_a_top_up_keeps_its_date_across_a_fall():
    customer = declined()
    customer.do(
        commands.adjust,
        key="credits",
        quantity=Decimal(500),
        expires_at=datetime(customer.now.year, 6, 1, tzinfo=UTC),
    )
    assert [customer.run(day).credits for day in ("03-09", "05-31", "06-02")] == [520, 520, 20]


def test_a_return_pays_for_no_day_without_access():
    customer = with_fallback(policy={"pending_grace": "P2D"})
    customer.billing.usually = PENDING
    customer.run("03-05").billing.usually = DECLINED
    customer.run("03-07").billing.usually = PAID
    customer.upgrade("pro")
    assert customer.run().paid == [("03-07", "04-07", 29)]


def test_the_page_says_when_a_return_is_for_a_period_that_has_begun():
    customer = declined().run("03-06")
    customer.do(cancel_renewals)
    words = Sentences(customer.subscription.copy(), customer.now)
    customer.upgrade("pro")
    said = Button(words, Choice.GO_BACK, Option(customer.subscription, None, None)).effect()
    assert "for the period that began on 1 March" in said
