"""What a checkout grants, how far it has come, and what it says to a customer who has stalled."""

from dataclasses import replace
from decimal import Decimal
from uuid import uuid4, uuid5

import pytest

from domain import commands
from domain.commands.checkout import (
    Checkout,
    Consent,
    Order,
    SavedMethod,
    Stage,
    WayOn,
    as_if_paid,
    stage_of,
    with_a_way_on,
)
from domain.commands.grant import Grant
from domain.errors import Conflict
from domain.model.outcomes import FailureCode
from domain.model.records import Charge
from domain.model.states import FailureKind, OperationStatus
from tests.rules.customer import (
    DECLINED,
    OPERATOR,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    declined,
    unanswered,
)
from tests.rules.upgrading import april

AGREED = Consent("pro", due=Decimal(10), later=Decimal(29), at=day("04-01 10:00"))
NOW = day("04-01 11:00")
REFUSAL = Conflict("not_an_upgrade", "It costs no more.", "PlanId")


def checkout(trial_days=None, **grant):
    order = Order(Grant("pro", "cus-1", **grant), "https://example.com", OPERATOR, trial_days)
    return Checkout(uuid4(), uuid4(), order)


@pytest.mark.parametrize(
    ("deal", "is_covered"),
    [
        ({}, True),
        ({"due": 9, "later": 28}, True),
        ({"due": 11}, False),
        ({"later": 30}, False),
        ({"basis": "team"}, False),
    ],
)
def test_consent_covers_the_same_thing_for_no_more_money(deal, is_covered):
    assert AGREED.covers(replace(AGREED, **deal)) is is_covered


@pytest.mark.parametrize(
    ("now", "priced"), [("09:59", "09:59"), ("12:00", "10:00"), ("12:01", "12:01")]
)
def test_the_agreed_price_holds_for_two_hours(now, priced):
    assert AGREED.priced_at(day(f"04-01 {now}")) == day(f"04-01 {priced}")


def test_without_a_trial_it_is_billed_from_the_consent_with_the_saved_method():
    it = replace(checkout(), method=SavedMethod("cus_9", "pm_9"))
    assert it.grant_at(NOW, AGREED.at) == Grant(
        "pro",
        "cus-1",
        starts_at=AGREED.at,
        bill_now=True,
        billing_customer_id="cus_9",
        payment_method_id="pm_9",
        id=it.entitlement_id,
    )


def test_days_of_trial_count_from_when_it_acts():
    grant = checkout(trial_days=14).grant_at(NOW, AGREED.at)
    assert (grant.trial_ends_at, grant.bill_now) == (day("04-15 11:00"), False)


def test_a_start_that_was_ordered_stays():
    grant = checkout(trial_days=14, starts_at=day("05-01")).grant_at(NOW, AGREED.at)
    assert (grant.starts_at, grant.trial_ends_at) == (day("05-01"), None)


def test_each_try_at_an_upgrade_has_a_name_that_outlasts_a_restore():
    it = replace(checkout(), tries=2)
    assert it.upgrade_id == uuid5(it.entitlement_id, "upgrade 2")


@pytest.mark.parametrize(
    ("answer", "stage"),
    [
        (PAID, Stage.DONE),
        (PENDING, Stage.PAYING),
        (TIMEOUT, Stage.PAYING),
        (DECLINED, Stage.UNPAID),
    ],
)
@pytest.mark.parametrize("is_an_upgrade", [False, True])
def test_it_may_be_tried_again_only_if_no_money_was_taken(answer, stage, is_an_upgrade):
    customer = april() if is_an_upgrade else Customer(bill_now=True)
    operation = customer.upgrade("team") if is_an_upgrade else customer.operation
    assert stage_of(operation, customer.subscription) is Stage.PAYING
    customer.billing.will(answer)
    customer.attempt(operation)
    assert stage_of(operation, customer.subscription) is stage


@pytest.mark.parametrize(
    "failure",
    [{"failure_kind": FailureKind.OUTAGE}, {"failure_code": FailureCode.STRIPE_PAYMENT_DIFFERS}],
)
def test_neither_an_outage_nor_an_earlier_payment_invites_another(failure):
    customer = Customer(bill_now=True)
    operation = replace(customer.operation, status=OperationStatus.FAILED, **failure)
    assert stage_of(operation, customer.subscription) is Stage.PAYING


@pytest.mark.parametrize("code", ["not_an_upgrade", "renewal_due", "suspended"])
@pytest.mark.parametrize(
    ("stop", "way_on"),
    [(commands.cancel_renewals, WayOn.KEEP), (commands.pause, WayOn.RESUME), (None, WayOn.PAY)],
)
def test_a_refusal_says_how_a_stalled_subscription_goes_on(stop, way_on, code):
    customer = Customer() if stop else declined()
    if stop:
        customer.do(stop)
    told = with_a_way_on(Conflict(code, "No.", "PlanId"), customer.subscription)
    assert (told.code, told.field, told.way_on) == (code, "PlanId", way_on)
    assert told.message == f"No. Subscription {customer.entitlement.id} {way_on.value}."


def test_any_other_refusal_stays_as_it_is():
    suspended, paying, other = declined(), unanswered(PENDING), Conflict("plan_closed", "No.")
    suspended.do(commands.suspend)
    paying.do(commands.cancel_renewals)
    for customer in (Customer(), suspended, paying):
        assert with_a_way_on(REFUSAL, customer.subscription) is REFUSAL
    assert with_a_way_on(other, declined().subscription) is other


def test_the_page_can_show_a_paid_upgrade_without_making_it():
    customer = april()
    customer.upgrade("yearly")
    subscription = customer.subscription
    paid = as_if_paid(subscription, subscription.upgrade, OPERATOR, customer.now)
    assert (paid.entitlement.plan_key, paid.next_attempt_at) == ("yearly", day("2028-04-16"))
    (bill,) = (each for each in paid.added if isinstance(each, Charge))
    assert (bill.amount, bill.starts_at) == (Decimal("275.50"), day("04-16"))
    assert (customer.entitlement.plan_key, customer.ends) == ("pro", "05-01")


def test_the_page_can_show_a_paid_first_bill_without_paying_it():
    customer = Customer(bill_now=True)
    subscription = customer.subscription
    paid = as_if_paid(subscription, subscription.renewal, OPERATOR, customer.now)
    assert (paid.next_attempt_at, customer.ends) == (day("03-01"), "02-01")
