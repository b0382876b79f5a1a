"""From an upgrade's request to its outcome, and what can happen meanwhile."""

import json

import pytest

from domain import commands, renewal
from domain.errors import Conflict
from domain.model.outcomes import Failure, Result
from domain.model.states import FailureKind, GatewayKind
from tests.rules.customer import DECLINED, FINAL, PAID, PENDING, PLANS, TIMEOUT, day, offer, refused
from tests.rules.upgrading import (
    MAY_ON_PRO,
    MAY_ON_TEAM,
    TO_TEAM,
    TO_YEARLY,
    april,
    upgraded,
    waiting,
)

MAY_LESS_THE_UPGRADE = ("05-01", "06-01", 99 - 35)
TOO_SMALL = Failure(FailureKind.DEFECT, "amount_not_chargeable", "Too small.", unsent=True)
OVERLOADED = Failure(FailureKind.OUTAGE, "billing_http_error", "HTTP 503.")
UNREACHABLE = Failure(FailureKind.OUTAGE, "billing_unreachable", "No connection.", unsent=True)


def standing(customer):
    entitlement = customer.entitlement
    stops = (entitlement.cancellation, entitlement.pause, entitlement.dunning, entitlement.debt)
    terms = (entitlement.terms, entitlement.coming_terms)
    return terms, stops, customer.credits, customer.ends, customer.state, customer.next_attempt


def answered(customer, answer, until):
    customer.billing.usually = answer
    return customer.run(until)


@pytest.mark.parametrize("plan", ["team", "yearly"])
@pytest.mark.parametrize("answer", [DECLINED, FINAL, TOO_SMALL])
def test_one_that_fails_is_closed_and_leaves_all_as_it_was(answer, plan):
    customer = april(used=80)
    customer.change(seats=2)
    before, told = standing(customer), len(customer.told)
    operation = waiting(customer, answer, plan)
    assert standing(customer) == before
    assert (operation.status, operation.failure_code) == ("Cancelled", answer.code)
    assert customer.told[told:] == ["upgrade.failed"]
    data = customer.events[-1]["data"]
    assert (data["FailureCode"], data["FailureMessage"]) == (answer.code, answer.message)
    assert answered(customer, PAID, "05-01").paid == [("05-01", "06-01", 58)]
    assert len(customer.billing.calls) == 2


def test_one_that_is_paid_sends_its_own_event_and_no_renewals():
    customer = april()
    operation = customer.upgrade("team")
    assert customer.run().told == ["granted", "upgrade.completed"]
    data = customer.events[-1]["data"]
    assert (data["PlanId"], data["Amount"], data["Currency"]) == ("team", "35.00", "EUR")
    assert data["RenewalOperationId"] == str(operation.id)


@pytest.mark.parametrize("answer", [PENDING, TIMEOUT, UNREACHABLE])
def test_nothing_changes_until_it_is_paid(answer):
    customer = april()
    before = standing(customer)
    waiting(customer, answer, "team")
    assert standing(customer.run("04-16 00:10")) == before
    assert (answered(customer, PAID, "04-17").paid, customer.credits) == ([TO_TEAM], 550)
    assert len({(call.idempotency_key, call.body) for call in customer.billing.calls}) == 1
    assert customer.told == ["granted", "upgrade.completed"]


def test_a_double_click_bills_once():
    customer = april()
    customer.upgrade("team")
    with refused(Conflict, "upgrade_open"):
        customer.upgrade("team")
    with refused(Conflict, "not_an_upgrade", "PlanId"):
        customer.run().upgrade("team")
    assert customer.run("04-30").paid == [TO_TEAM]


def test_after_a_decline_the_same_upgrade_gets_a_new_key():
    customer = april()
    customer.billing.will(DECLINED)
    assert upgraded(upgraded(customer, "team"), "team").asked == [TO_TEAM, TO_TEAM]
    assert customer.paid == [TO_TEAM]


def test_each_bill_says_its_kind_and_has_its_own_key_and_statement():
    customer = upgraded(upgraded(april().run("05-01"), "team"), seats=2)
    bodies = [json.loads(call.body) for call in customer.billing.calls]
    assert [body["Kind"] for body in bodies] == ["renewal", "upgrade", "upgrade"]
    assert len({body["StatementId"] for body in bodies}) == 3
    assert [amount for *_, amount in customer.paid] == [29, 70, 99]


@pytest.mark.parametrize(
    "command",
    [
        lambda customer: customer.change(seats=2),
        lambda customer: customer.change(seats=2, now=True),
        lambda customer: customer.quote("yearly"),
        lambda customer: customer.record_payment(),
        lambda customer: customer.do(commands.extend, until=day("06-01")),
    ],
)
def test_while_it_is_open_the_terms_and_dates_cannot_move(command):
    customer = april()
    waiting(customer, PENDING, "team")
    with refused(Conflict, "upgrade_open"):
        command(customer)


@pytest.mark.parametrize("silence", [PENDING, TIMEOUT])
@pytest.mark.parametrize(
    ("plan", "answer", "bills"),
    [
        ("team", PAID, [TO_TEAM, MAY_LESS_THE_UPGRADE]),
        ("yearly", PAID, [TO_YEARLY]),
        ("team", DECLINED, [MAY_ON_PRO]),
        ("yearly", DECLINED, [MAY_ON_PRO]),
    ],
)
def test_the_renewal_waits_with_access_and_then_bills_the_right_terms(plan, answer, bills, silence):
    customer = april()
    operation = waiting(customer, silence, plan)
    assert customer.at("05-03").attempt().result is Result.SKIPPED
    assert (customer.state, len(customer.asked)) == ("Active", 1)
    customer.billing.usually = PAID
    customer.billing.will(answer)
    assert customer.run().paid == bills
    assert not operation.is_open


def test_the_renewal_does_not_overtake_a_call_in_flight():
    customer = april("04-30 23:59")
    claim = customer.begin(customer.upgrade("team", 100))
    assert customer.run("05-01").asked == []
    customer.settle(claim, customer.billing.answer(claim.bill))
    assert customer.run().paid[1:] == [("05-01", "06-01", 9900)]


@pytest.mark.parametrize("reached_billing", [False, True])
def test_a_worker_that_dies_charges_once(reached_billing):
    customer = april()
    operation = customer.upgrade("team")
    claim = customer.begin(operation)
    if reached_billing:
        customer.billing.answer(claim.bill)
    renewal.abandon(customer.at("04-16 00:03").subscription, operation, customer.moment)
    customer.save().run()
    assert customer.settle(claim, PAID).result is Result.SKIPPED
    assert customer.attempt(operation).result is Result.SKIPPED
    assert (customer.paid, customer.credits) == ([TO_TEAM], 550)


@pytest.mark.parametrize(("paid", "bills"), [(PAID, [MAY_LESS_THE_UPGRADE]), (None, [MAY_ON_PRO])])
def test_an_operator_resolves_one_that_billing_never_answered(paid, bills):
    customer = april()
    operation = waiting(customer, TIMEOUT, "team")
    assert customer.run("05-02").state == "Active"
    customer.do(commands.resolve, operation=operation, paid=paid)
    assert answered(customer, PAID, "05-02").paid == bills


def test_under_the_brake_it_waits():
    customer = april()
    customer.braked = True
    assert customer.attempt(customer.upgrade("team")).result is Result.SKIPPED
    assert (customer.run("04-20").asked, customer.credits) == ([], 100)
    customer.braked = False
    assert (customer.run().paid, customer.credits) == ([TO_TEAM], 430)


@pytest.mark.parametrize("plan", ["team", "yearly"])
def test_unsent_at_the_periods_end_it_closes(plan):
    customer = april()
    operation = customer.upgrade(plan)
    assert customer.at("04-30 23:59") and operation.is_open
    assert customer.at("05-01").run().asked == [MAY_ON_PRO]
    assert operation.failure_code == "upgrade_too_late"
    assert customer.told == ["granted", "upgrade.failed", "renewal.completed"]


@pytest.mark.parametrize(("requested", "closes"), [("04-16", "05-01"), ("05-01", "05-20")])
def test_free_time_is_a_period_of_its_own_for_that(requested, closes):
    customer = april()
    customer.do(commands.extend, until=day("05-20"))
    operation = customer.run(requested).upgrade("team")
    assert operation.upgrade.closes_at == day(closes)


EARLIER = [
    lambda customer: customer.change("free"),
    lambda customer: customer.do(commands.cancel_renewals),
    lambda customer: customer.do(commands.pause),
]


@pytest.mark.parametrize("earlier", EARLIER)
def test_only_success_withdraws_an_earlier_change_cancel_or_pause(earlier):
    customer = april()
    earlier(customer)
    before = standing(customer)
    customer.billing.will(DECLINED)
    assert standing(upgraded(customer, "team")) == before
    assert upgraded(customer, "team").run("05-01").paid == [TO_TEAM, MAY_ON_TEAM]


STOPS = [(commands.cancel_renewals, "Expired"), (commands.pause, "Suspended")]


@pytest.mark.parametrize("silence", [PENDING, TIMEOUT])
@pytest.mark.parametrize(("stop", "state"), STOPS)
def test_a_seat_two_hours_before_the_end_does_not_put_a_stop_off(stop, state, silence):
    customer = april()
    customer.do(stop)
    waiting(customer.at("04-30 22:00"), silence, "pro", 2)
    assert customer.run("04-30 23:59").state == "Active"
    assert customer.run("05-01").state == state
    assert answered(customer.at("05-10"), DECLINED, "07-01").state == state
    assert len(customer.asked) == 1


def test_it_does_not_lengthen_a_plan_that_runs_out():
    customer = april(plan="once", plans=[offer("once", 29, policy={"auto_renew": False})])
    waiting(customer, PENDING, "team")
    assert customer.run("05-01").state == "Expired"


@pytest.mark.parametrize(("stop", "state"), STOPS)
@pytest.mark.parametrize("paid_at", ["05-01 06:00", "05-10"])
def test_paid_after_an_earlier_stop_began_it_is_a_return(stop, state, paid_at):
    customer = april()
    customer.do(stop)
    operation = waiting(customer, PENDING, "team")
    assert customer.at(paid_at).state == state
    customer.do(commands.resolve, operation=operation, paid=PAID)
    assert answered(customer, PAID, paid_at).state == "Active"
    assert customer.subscription.period.starts_at == day(paid_at)


@pytest.mark.parametrize("also_before", [False, True])
@pytest.mark.parametrize(("stop", "state"), STOPS)
def test_a_later_stop_closes_one_that_waits_for_the_brake(stop, state, also_before):
    customer = april()
    customer.braked = True
    if also_before:
        customer.do(stop)
    operation = customer.upgrade("yearly")
    customer.do(stop)
    customer.braked = False
    assert (customer.run("06-01").asked, customer.state) == ([], state)
    assert (operation.status, operation.failure_code) == ("Cancelled", "upgrade_stopped")
    assert customer.told.count("upgrade.failed") == 1


@pytest.mark.parametrize("in_flight", [False, True])
@pytest.mark.parametrize("silence", [OVERLOADED, TIMEOUT, UNREACHABLE])
@pytest.mark.parametrize(("stop", "state"), STOPS)
def test_after_a_later_stop_an_unanswered_one_is_not_resent(stop, state, silence, in_flight):
    customer = april()
    operation = customer.upgrade("yearly")
    claim = customer.begin(operation)
    if in_flight:
        customer.do(stop)
    customer.settle(claim, silence)
    if not in_flight:
        customer.do(stop)
    assert (customer.run("06-01").billing.calls, customer.state) == ([], state)
    assert (operation.status, operation.failure_code) == ("Cancelled", "upgrade_stopped")


@pytest.mark.parametrize("also_before", [False, True])
@pytest.mark.parametrize(("stop", "state"), STOPS)
@pytest.mark.parametrize(("plan", "bill"), [("team", TO_TEAM), ("yearly", TO_YEARLY)])
def test_a_charge_that_has_started_goes_on_and_the_stop_stands(
    plan, bill, stop, state, also_before
):
    customer = april()
    if also_before:
        customer.do(stop)
    operation = customer.upgrade(plan)
    claim = customer.begin(operation)
    customer.do(stop)
    customer.settle(claim, customer.billing.answer(claim.bill))
    assert (customer.entitlement.plan_key, operation.failure_code) == (plan, None)
    assert (customer.run(bill[1]).paid, customer.state) == ([bill], state)


def test_a_cancel_that_stops_nothing_new_is_refused():
    customer = april()
    waiting(customer, PENDING, "team")
    customer.do(commands.cancel_renewals)
    with refused(Conflict, "not_open"):
        customer.do(commands.cancel_renewals)


@pytest.mark.parametrize(("stop", "state"), STOPS)
@pytest.mark.parametrize("plan", ["team", "yearly"])
def test_after_a_later_stop_a_late_payment_buys_only_its_own_time(plan, stop, state):
    customer = april()
    waiting(customer, PENDING, plan)
    customer.do(stop)
    assert customer.at("05-01").state == state
    answered(customer.at("05-10"), PAID, "06-10")
    assert (len(customer.paid), customer.state) == (1, "Active" if plan == "yearly" else state)


def test_taking_a_later_cancel_back_does_not_reopen_it():
    customer = april()
    customer.upgrade("team")
    customer.do(commands.cancel_renewals)
    customer.do(commands.uncancel)
    assert customer.run("05-01").paid == [MAY_ON_PRO]


@pytest.mark.parametrize("stop", [commands.suspend, commands.revoke])
def test_a_suspension_or_a_revoke_closes_one_that_is_unsent(stop):
    customer = april()
    operation = customer.upgrade("team")
    customer.do(stop)
    assert (customer.run("06-01").asked, operation.failure_code) == ([], "upgrade_stopped")


@pytest.mark.parametrize("plan", ["team", "yearly"])
@pytest.mark.parametrize(
    ("stop", "state"), [(commands.suspend, "Suspended"), (commands.revoke, "Revoked")]
)
def test_a_payment_after_such_a_stop_alerts_and_lifts_nothing(stop, state, plan):
    customer = april()
    operation = waiting(customer, PENDING, plan)
    customer.do(stop)
    answered(customer, PAID, "2028-06-01")
    assert (len(customer.paid), customer.state) == (1, state)
    assert (operation.status, operation.failure_code) == ("Completed", "paid_after_stop")


@pytest.mark.parametrize("sent", [False, True])
def test_cancelling_the_upgrade_itself_leaves_the_renewal(sent):
    customer = april()
    customer.gateway = GatewayKind.STRIPE_TEST
    operation = waiting(customer, TIMEOUT, "team") if sent else customer.upgrade("team")
    customer.do(commands.cancel, operation=operation)
    assert answered(customer, PAID, "05-01").paid == [MAY_ON_PRO]
    assert customer.told.count("upgrade.failed") == 1


@pytest.mark.parametrize(
    ("plan", "answer", "bills"),
    [
        ("team", PAID, [TO_TEAM, ("05-10", "06-10", 99 - 35)]),
        ("yearly", PAID, [TO_YEARLY]),
        ("team", DECLINED, [("05-10", "06-10", 29)]),
    ],
)
def test_pending_grace_ends_the_access_that_it_keeps(plan, answer, bills):
    customer = april(plans=[offer(plan, **PLANS[plan], policy={"pending_grace": "P20D"})])
    waiting(customer, PENDING, plan)
    assert customer.at("05-05 23:59").state == "Active"
    assert not customer.at("05-06").subscription.has_access(customer.now)
    customer.billing.will(answer)
    answered(customer.at("05-10"), PAID, "05-10")
    assert (customer.paid, customer.state) == (bills, "Active")


def test_the_entitlement_points_to_it_until_it_is_settled():
    customer = april()
    assert customer.upgrade("team").id == customer.entitlement.upgrade_id
    assert customer.run().entitlement.upgrade_id is None


def test_paid_after_the_periods_end_it_still_ends_the_free_time():
    customer = april()
    customer.do(commands.extend, until=day("08-20"))
    waiting(customer, PENDING, "team")
    assert answered(customer.at("05-03"), PAID, "05-03").paid == [TO_TEAM, MAY_LESS_THE_UPGRADE]
