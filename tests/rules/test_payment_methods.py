"""Saved methods, and the limits that networks and Stripe put on retries."""

from dataclasses import replace
from datetime import timedelta

import pytest

from domain import commands
from domain.commands.erase import erase
from domain.commands.self_service import Choice, wait_before
from domain.commands.update import Details
from domain.errors import Invalid
from domain.model.facts import DeclinedMethod, Method
from domain.model.outcomes import Failure
from domain.model.records import Attempt
from domain.model.states import FailureKind, GatewayKind
from tests.rules.customer import (
    DECLINED,
    FINAL,
    PENDING,
    Customer,
    declined,
    refused,
    text,
    unanswered,
)

CARD = DeclinedMethod("pm_1", "04/27")
DEAD = replace(FINAL, method=CARD)
ACH = replace(DECLINED, most_retries=2)
WAIT = replace(DECLINED, retry_after=timedelta(6), grace_waits=True)
CAP = Failure(FailureKind.OUTAGE, "weekly_limit", "Too much.", is_our_limit=True)
WITHDRAWING = next(kind for kind in GatewayKind if kind.can_withdraw)
STOPS = [commands.cancel_renewals, commands.suspend, commands.pause]


def attempts(customer):
    return [text(each.finished_at) for each in customer.all(Attempt)]


def change_method(customer, method_id="pm_2", **options):
    return customer.do(commands.method_changed, method_id=method_id, **options)


def test_a_bill_names_the_method_and_the_plan():
    bill = Customer(payment_method_id=" pm_7 ").run("03-01").billing.calls[0]
    assert (bill.payment_method_id, bill.plan_name) == ("pm_7", "pro")


def test_a_method_declined_for_an_upgrade_is_remembered_until_it_is_authenticated():
    customer = Customer().at("02-10")
    customer.billing.will(DEAD)
    customer.upgrade("team")
    assert not change_method(customer.run(), "pm_1")
    change_method(customer.run("04-01"), "pm_1", authenticated=True)
    calls = customer.run("05-01").billing.calls
    assert [bill.declined_methods for bill in calls] == [(), (CARD,), (CARD,), ()]
    assert calls[0].plan_name == "team"


def test_the_merchants_cap_starts_no_grace_and_outlasts_the_week():
    customer = Customer(policy={"outage_attempts": 1})
    customer.billing.usually = CAP
    assert (customer.run("03-10").state, customer.entitlement.dunning) == ("Active", None)
    assert len(customer.asked) == len(customer.billing.calls) > 5
    customer.billing = type(customer.billing)()
    assert customer.run("03-20").paid == [("03-01", "04-01", 29)]


def test_the_merchants_cap_ends_an_upgrade():
    customer = Customer().at("02-10")
    customer.billing.will(CAP)
    customer.upgrade("team")
    assert "upgrade.failed" in [event["type"] for event in customer.run("02-20").events]
    assert len(customer.billing.calls) == 1


def test_a_debit_gets_two_automatic_retries():
    customer = declined(ACH, "03-05")
    assert not change_method(customer)
    assert attempts(customer.run("03-08")) == ["03-01", "03-02", "03-04"]
    assert customer.state == "Expired"


def test_grace_waits_for_one_advised_try_only():
    customer = Customer(policy={"grace": "P3D", "decline_waits": ["P1D", "P6D", "P6D"]})
    customer.billing.usually = WAIT
    assert customer.run("03-06").state == "InGrace"
    assert not change_method(customer)
    assert customer.run("03-07").state == "Expired"
    assert attempts(customer.run("04-01")) == ["03-01", "03-07"]


def test_a_new_method_is_tried_at_once():
    customer = declined(DEAD, "03-03")
    assert change_method(customer)
    assert customer.run().paid == [("03-01", "04-01", 29)]


def on(card, failure):
    return replace(failure, tried=Method("pm_1", fingerprint=card))


@pytest.mark.parametrize("failure", [WAIT, ACH])
def test_a_wait_and_a_count_bind_no_new_card(failure):
    customer = declined(on("old", failure), "03-06")
    assert change_method(customer, card="new")
    assert customer.run().paid == [("03-01", "04-01", 29)]
    assert customer.billing.calls[-1].resting_cards == ("old",)


@pytest.mark.parametrize("failure", [WAIT, ACH])
def test_a_card_that_is_saved_again_keeps_its_wait_and_its_count(failure):
    customer = declined(on("old", failure), "03-05")
    assert not change_method(customer, "pm_2", card="old")
    customer.billing.will(on("new", DECLINED))
    assert change_method(customer, "pm_3", card="new")
    asked = len(customer.run().billing.calls)
    assert not change_method(customer, "pm_4", card="old")
    assert len(customer.run("03-06").billing.calls) == asked


def test_an_erasure_leaves_no_fingerprint_of_a_card():
    customer = declined(on("print-1", DECLINED), "03-02")
    change_method(customer, card="print-2")
    customer.billing.usually = on("print-2", DECLINED)
    customer.run("03-20").do(erase)
    assert "print-" not in repr(customer.subscription.entitlement)


def test_new_cards_win_no_more_grace():
    customer = Customer(policy={"grace": "P3D", "decline_waits": ["P1D", "P6D"]})
    for day in range(1, 7):
        customer.billing.usually = on(f"card {day}", WAIT)
        change_method(customer.run(f"03-0{day}"), card=f"card {day + 1}")
    assert customer.run("03-07").state == "Expired"


def test_after_expiry_a_wait_is_kept_for_the_same_card_only():
    customer = declined(on("old", DECLINED), "03-09")
    customer.billing.will(on("old", WAIT))
    customer.do(commands.retry, operation=customer.subscription.operation, starts_at=None)
    tries = [customer.now] * 3
    customer.run()
    for card, waits in ("old", True), ("new", False), ("old", True):
        assert not change_method(customer, card=card)
        wait = wait_before(customer.subscription, Choice.TRY_AGAIN, tries, customer.now)
        assert bool(wait) == waits


def test_a_sixth_try_in_a_day_waits_for_the_next():
    customer = Customer()
    customer.billing.usually = DEAD
    assert [change_method(customer.run("03-01")) for _ in range(5)] == [True] * 4 + [False]
    assert customer.next_attempt == "03-02"


@pytest.mark.parametrize("stop", [*STOPS, commands.revoke, None])
def test_a_new_method_bills_nobody_who_is_stopped_or_expired(stop):
    customer = declined(DEAD, "03-02" if stop else "03-08")
    if stop:
        customer.do(stop)
    assert not change_method(customer)
    assert customer.run("03-20").asked == []


@pytest.mark.parametrize("stop", STOPS)
@pytest.mark.parametrize("gateway", [WITHDRAWING, GatewayKind.ENDPOINT])
def test_a_stop_asks_once_and_at_once_to_withdraw_a_stripe_debit(stop, gateway):
    customer = unanswered(PENDING, gateway)
    customer.billing.will(PENDING)
    customer.do(stop)
    later = [bill.withdraw for bill in customer.run().billing.calls[1:]]
    assert later == ([True] if gateway is WITHDRAWING else [])


def test_an_address_and_a_method_are_checked_and_empty_text_removes_them():
    customer = Customer(email="ann@example.com", payment_method_id="pm_1")
    for bad in ("ann", "a@example.com,b@example.com", "a@example.com\nBcc: b"):
        with refused(Invalid, "invalid", "Email"):
            customer.do(commands.update, details=Details(email=bad))
    with refused(Invalid, "invalid", "PaymentMethodId"):
        Customer(payment_method_id="pm 1")
    customer.do(commands.update, details=Details(payment_method_id=""))
    entitlement = customer.entitlement
    assert (entitlement.email, entitlement.payment_method_id) == ("ann@example.com", None)
