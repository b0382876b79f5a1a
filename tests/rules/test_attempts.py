"""One attempt: who may make it, what it sends, and what it leaves behind."""

import json
from dataclasses import replace
from datetime import timedelta
from uuid import uuid4, uuid5

import pytest

from domain import commands, renewal
from domain.model.outcomes import Claim, Failure, Outcome, Undecided, Withdrawn
from domain.model.records import Attempt, Charge, Statement
from domain.model.states import FailureKind, GatewayKind, SourceType
from domain.model.subscription import Cause
from tests.rules.customer import (
    DECLINED,
    FINAL,
    LEASE,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    declined,
    offer,
    text,
    unanswered,
)

BUG = Failure(FailureKind.DEFECT, "internal_error", "KeyError")
STOPS = [commands.cancel_renewals, commands.suspend, commands.revoke]


def due(plan="pro", gateway=GatewayKind.ENDPOINT, **options):
    customer = Customer(plan, **options).at("03-01")
    customer.gateway = gateway
    return customer


def skipped(customer):
    return Outcome("skipped", customer.operation.id)


def test_a_renewal_waits_for_the_paid_end():
    customer = Customer()
    operation = customer.operation
    assert (operation.kind, operation.status, operation.plan_key) == ("Scheduled", "Pending", "pro")
    assert (operation.period_number, text(operation.due_at), operation.priced) == (1, "03-01", True)
    assert operation.policy_id == customer.offers["pro"].policy_id
    assert operation.entitlement_id == customer.entitlement.id
    assert customer.entitlement.operation_id == operation.id
    assert operation in customer.records
    operation.queued_until = day("03-01")
    assert customer.at("02-28 23:59").begin() == skipped(customer)
    assert (operation.queued_until, operation.attempt_count) == (None, 0)


def test_the_bill_is_stored_before_billing_is_called():
    owner = {"owner_name": "Ann", "owner_type": "org", "owner_type_name": "Company"}
    customer = due(seats=2, external_reference="sub_1", billing_customer_id="cus_9", **owner)
    claim, operation = customer.begin(), customer.operation
    (statement,), (charge,) = customer.all(Statement), customer.all(Charge)
    assert (operation.status, operation.lease_until) == ("Processing", customer.now + LEASE)
    assert (claim.operation_id, claim.fence, operation.run_at) == (operation.id, 1, None)
    period = "bill 2027-03-01T00:00:00Z 2027-04-01T00:00:00Z"
    assert statement.id == uuid5(customer.entitlement.id, period)
    assert statement.operation_id == operation.id
    assert statement.history == dict.fromkeys(["Generated", "Queued"], customer.now.isoformat())
    assert statement.created_at == statement.updated_at == charge.created_at == customer.now
    assert (charge.statement_id, charge.number, charge.state) == (statement.id, 1, "Unknown")
    assert (charge.plan_key, charge.amount, charge.currency) == ("pro", 58, "EUR")
    assert (claim.bill.idempotency_key, claim.bill.is_resend) == (f"{statement.id}-1", False)
    assert json.loads(claim.bill.body) == {
        "StatementId": str(statement.id),
        "RenewalOperationId": str(operation.id),
        "EntitlementId": str(customer.entitlement.id),
        "EntitlementPlanId": "pro",
        "Owner": {
            "EntityDefinitionId": "org",
            "EntityDisplayName": "Company",
            "EntityInstanceId": "cus-1",
            "DisplayName": "Ann",
        },
        "ExternalReference": "sub_1",
        "Kind": "renewal",
        "Amount": "58",
        "Currency": "EUR",
        "PeriodStartsAtUtc": "2027-03-01T00:00:00Z",
        "PeriodEndsAtUtc": "2027-04-01T00:00:00Z",
        "Seats": 2,
        "BillingCustomerId": "cus_9",
        "Lines": [
            {"Kind": "plan", "Key": "pro", "Description": "pro", "Quantity": 2, "Amount": "58"}
        ],
    }


def test_a_payment_completes_the_renewal_and_opens_the_next():
    customer = due()
    customer.billing.will(DECLINED)
    customer.run().at("03-02")
    operation, statement = customer.operation, customer.subscription.statement
    assert customer.attempt() == Outcome("completed", operation.id, operation, customer.entitlement)
    assert (operation.status, operation.period_number) == ("Completed", 2)
    assert operation.completed_at == statement.updated_at == day("03-02")
    assert operation.failure_kind is operation.failure_code is operation.failure_message is None
    assert operation.lease_until is operation.run_at is operation.setback is None
    assert (statement.status, statement.invoice_reference) == ("Issued", "in_1")
    assert [
        (c.number, c.state, c.failure_code, text(c.answered_at)) for c in customer.all(Charge)
    ] == [
        (1, "Declined", "no_funds", "03-01"),
        (2, "Paid", None, "03-02"),
    ]
    why = ("Decline", "no_funds", DECLINED.message)
    assert customer.all(Attempt) == [
        Attempt(operation.id, 1, day("03-01"), None, *why, day("03-02")),
        Attempt(operation.id, 2, day("03-02"), None),
    ]
    entry = customer.ledger[-1]
    assert (entry.operation, entry.reason_code, entry.reason_text) == ("Renew", "renewed", None)
    assert (entry.actor_id, entry.source_type, entry.source_data) == ("system", "System", None)
    assert (entry.operation_id, entry.correlation_id) == (operation.id, str(operation.id))
    assert (entry.entitlement_status, entry.effective_state) == ("Active", "Active")
    assert (entry.plan_key, entry.period_number, entry.balance_after) == ("pro", 2, 100)
    assert (entry.entitlement_id, entry.occurred_at) == (customer.entitlement.id, day("03-02"))
    assert (customer.next_attempt, customer.entitlement.grace_ends_at) == ("04-01", None)
    assert renewal.begin(customer.subscription, operation.id, customer.moment) == Outcome(
        "skipped", operation.id
    )


def test_a_requested_renewal_names_who_asked_until_billing_has_answered():
    customer = declined(FINAL)
    cause = Cause("olga", SourceType.INTEGRATION, "req-1", "desk", "T-1")
    customer.billing.will(DECLINED)
    customer.retry(cause=cause)
    customer.run("03-02")
    assert [each.requested_by for each in customer.all(Attempt)] == [None, "olga", None]
    assert json.loads(customer.billing.calls[0].body)["ExternalReference"] == "T-1"
    entry = customer.ledger[-1]
    assert (entry.actor_id, entry.source_type, entry.source_data) == (
        "system",
        "Integration",
        "desk",
    )
    assert (entry.correlation_id, entry.external_reference) == ("req-1", "T-1")


def test_a_free_renewal_needs_neither_billing_nor_the_brake_off():
    customer = due("free", gateway=None)
    customer.braked = True
    assert (customer.begin().result, customer.ends) == ("completed", "04-01")
    assert customer.all(Statement) == []


def test_a_free_plan_that_gains_a_price_is_queued_again_and_billed():
    customer = due("free")
    customer.apply(offer("free", 2))
    assert customer.begin() == Outcome("requeued", customer.operation.id)
    assert customer.run().paid == [("03-01", "04-01", 2)]


def test_a_plan_that_has_become_free_is_not_billed():
    customer = due()
    operation = customer.operation
    customer.apply(offer("pro"))
    assert (customer.begin().result, operation.priced) == ("completed", False)


def test_a_declined_bill_that_becomes_free_is_cancelled():
    customer = declined(FINAL, "03-03")
    customer.change("free")
    (statement,) = customer.run().all(Statement)
    assert (statement.status, text(statement.updated_at)) == ("Cancelled", "03-03")


def test_the_brake_holds_a_bill_and_uses_up_no_attempt():
    customer = due()
    customer.braked, customer.operation.queued_until = True, day("03-02")
    assert customer.begin() == skipped(customer)
    assert (customer.operation.queued_until, customer.operation.attempt_count) == (None, 0)


def test_a_duplicate_message_finds_nothing_to_claim():
    customer = due()
    customer.begin()
    assert customer.begin() == skipped(customer)


def test_a_worker_whose_claim_was_taken_over_records_nothing():
    customer = due()
    slow = customer.begin()
    lost = renewal.abandon(customer.subscription, customer.operation, customer.moment)
    assert (lost.result, customer.operation.failure_code) == ("failed", "worker_lost")
    assert customer.settle(slow, PAID) == skipped(customer)
    fresh = customer.begin()
    assert (fresh.fence, fresh.bill) == (2, replace(slow.bill, is_resend=True))
    assert customer.settle(slow, DECLINED) == skipped(customer)
    assert not renewal.remember_payment(customer.subscription, slow, "pi_1", customer.moment)
    assert customer.settle(fresh, PAID).result == "completed"
    assert customer.settle(fresh, PAID) == Outcome("skipped", fresh.operation_id)


def test_only_a_second_lost_worker_backs_off():
    customer = due()
    for expected in ("03-01", "03-01 00:01"):
        customer.begin()
        renewal.abandon(customer.subscription, customer.operation, customer.moment)
        assert customer.next_attempt == expected


def test_after_two_lost_messages_the_attempt_is_counted_before_anything_is_done():
    customer = due()
    customer.operation.republished = 2
    claim = customer.begin()
    assert claim == Claim(customer.operation.id, 1, None)
    assert customer.settle(claim, None).bill is not None
    assert customer.operation.attempt_count == 1


@pytest.mark.parametrize(("stop", "bill"), [(commands.suspend, "Error"), (STOPS[0], "Cancelled")])
def test_a_stop_ends_a_claim_that_has_billed_nothing(stop, bill):
    customer = declined().at("03-02")
    customer.operation.republished = 2
    claim = customer.begin()
    customer.do(stop)
    assert customer.settle(claim, None) == skipped(customer)
    assert (customer.operation.lease_until, customer.subscription.statement.status) == (None, bill)


@pytest.mark.parametrize("claimed", [True, False])
def test_a_bug_is_a_failure_that_waits_for_an_operator(claimed):
    customer = due()
    operation, claim = customer.operation, customer.begin() if claimed else None
    outcome = renewal.give_up(customer.subscription, operation.id, claim, BUG, customer.moment)
    assert outcome == Outcome("failed", operation.id, operation, customer.entitlement)
    assert (operation.status, operation.attempt_count, operation.run_at) == ("Failed", 1, None)
    assert (operation.failure_code, operation.failure_message) == ("internal_error", "KeyError")
    for named in (operation.id, uuid4()):
        again = renewal.give_up(customer.subscription, named, None, BUG, customer.moment)
        assert again == Outcome("skipped", named)


def test_a_bug_after_a_decline_counts_an_attempt_and_expires_nobody():
    customer = declined().at("03-02")
    renewal.give_up(customer.subscription, customer.operation.id, None, BUG, customer.moment)
    assert (customer.operation.attempt_count, customer.run("06-01").state) == (2, "InGrace")


def test_a_priced_plan_without_billing_waits_for_an_operator():
    customer = due(gateway=None).run()
    assert (customer.operation.failure_code, customer.next_attempt) == (
        "billing_not_configured",
        None,
    )


def test_an_unanswered_bill_is_never_sent_to_another_gateway():
    customer = unanswered()
    customer.gateway = GatewayKind.STRIPE_TEST
    failed = customer.run("03-02").operation
    assert (failed.failure_kind, failed.failure_code) == ("Defect", "gateway_changed")
    assert failed.failure_message == (
        "The bill went to the gateway endpoint, which may have charged it, and this worker uses "
        "stripe_test. Retry on the old settings, or resolve the bill."
    )
    assert len(customer.billing.calls) == 1


def test_an_open_question_is_asked_again_unchanged_months_and_a_new_price_later():
    customer = unanswered()
    customer.apply(offer("pro"))
    one, two = customer.at("06-10").run().billing.calls
    assert (two, customer.ends) == (replace(one, is_resend=True), "07-01")


def test_a_charge_that_billing_never_saw_is_worded_again_for_the_present_period():
    customer = due()
    customer.billing.will(replace(TIMEOUT, unsent=True))
    (charge,) = customer.run().all(Charge)
    assert (charge.state, charge.failure_code) == ("Unsent", "billing_timeout")
    assert customer.at("04-10").run().paid == [("04-01", "05-01", 29)]
    assert (customer.all(Charge), charge.state, charge.failure_code) == ([charge], "Paid", None)


def test_pending_uses_up_no_attempt_and_keeps_the_key():
    customer = unanswered().at("03-01 01:00")
    operation = customer.operation
    customer.billing.will(PENDING, Undecided(timedelta(days=1)))
    assert customer.attempt() == Outcome("pending", operation.id, operation, customer.entitlement)
    assert (operation.status, operation.attempt_count, operation.outage) == ("Pending", 1, None)
    assert (customer.subscription.statement.status, customer.next_attempt) == (
        "Pending",
        "03-01 01:15",
    )
    assert customer.run("03-01 02:00").next_attempt == "03-02 01:15"
    assert customer.run("03-03").asked == customer.paid == [("03-01", "04-01", 29)]


def test_a_pending_payment_buys_the_limits_that_it_was_for():
    customer = unanswered(PENDING, plan="team")
    customer.apply(offer("team", 29, 100))
    assert (customer.run("03-04").paid[0][2], customer.credits) == (99, 1000)


@pytest.mark.parametrize("stop", STOPS)
def test_a_stop_after_a_decline_is_never_billed_again(stop):
    customer = declined()
    customer.do(stop)
    assert customer.run("06-01").asked == []


@pytest.mark.parametrize("stop", STOPS)
def test_money_taken_during_a_stop_buys_its_period_and_nothing_follows(stop):
    customer = due()
    claim = customer.begin()
    customer.do(stop)
    customer.settle(claim, PAID)
    assert (customer.run("06-05").ends, customer.asked) == ("04-01", [])
    assert not customer.subscription.has_access(customer.now)


def test_a_payment_after_a_cancel_gives_access_and_says_what_happened():
    customer = due()
    claim = customer.begin()
    customer.do(commands.cancel_renewals)
    customer.settle(claim, PAID)
    operation, entry = customer.operation, customer.ledger[-1]
    assert (operation.failure_code, entry.reason_code) == ("paid_after_stop",) * 2
    assert "cancelled meanwhile" in entry.reason_text
    assert (operation.failure_message, customer.state) == (entry.reason_text, "Active")


@pytest.mark.parametrize(("answer", "bill"), [(DECLINED, "Cancelled"), (TIMEOUT, "Error")])
def test_a_failure_after_a_cancel_starts_neither_grace_nor_a_retry(answer, bill):
    customer = due()
    claim = customer.begin()
    customer.do(commands.cancel_renewals)
    customer.settle(claim, answer)
    assert (customer.operation.status, customer.subscription.statement.status) == (
        "Cancelled",
        bill,
    )
    assert (customer.next_attempt, customer.entitlement.dunning) == (None, None)


@pytest.mark.parametrize("stop", STOPS)
def test_a_pending_payment_is_followed_past_a_stop_an_outage_and_a_defect(stop):
    customer = unanswered(PENDING, policy={"outage_attempts": 1})
    customer.billing.will(PENDING, TIMEOUT, BUG)
    customer.do(stop)
    assert customer.next_attempt == "03-01 00:00:30"
    assert customer.run("05-01").asked == customer.paid == [("03-01", "04-01", 29)]
    assert len(customer.billing.calls) == 5


def test_a_gateway_that_can_is_asked_at_once_to_call_a_cancelled_payment_off():
    customer = unanswered(gateway=GatewayKind.STRIPE_TEST)
    customer.do(commands.cancel_renewals)
    assert customer.attempt() == skipped(customer)
    assert [bill.withdraw for bill in customer.billing.calls] == [False, True]
    subscription = customer.subscription
    assert (subscription.charge.state, subscription.statement.status) == ("Void", "Cancelled")
    assert (subscription.charge.answered_at, customer.next_attempt) == (customer.now, None)


def test_a_payment_that_was_called_off_gets_a_new_key_and_is_no_decline():
    customer = unanswered(gateway=GatewayKind.STRIPE_TEST).at("03-02")
    assert customer.settle(customer.begin(), Withdrawn()) == Outcome(
        "requeued", customer.operation.id
    )
    assert (customer.subscription.statement.status, customer.operation.outage) == (
        "Generated",
        None,
    )
    assert (customer.state, customer.begin().bill.idempotency_key[-2:]) == ("Active", "-2")


def test_a_gateway_may_make_only_the_payment_that_was_remembered_first():
    customer = due(gateway=GatewayKind.STRIPE_TEST)
    claim = customer.begin()
    assert [
        renewal.remember_payment(customer.subscription, claim, payment, customer.moment)
        for payment in ("pi_1", "pi_2", "pi_1")
    ] == [True, False, True]
    customer.settle(claim, TIMEOUT)
    assert customer.at("03-02").begin().bill.payment_id == "pi_1"


@pytest.mark.parametrize("stop", [*STOPS, None])
def test_no_payment_starts_after_a_stop_or_the_brake(stop):
    customer = due(gateway=GatewayKind.STRIPE_TEST)
    claim = customer.begin()
    customer.braked = stop is None
    if stop:
        customer.do(stop)
    assert not renewal.remember_payment(customer.subscription, claim, "pi_1", customer.moment)


def test_a_late_attempt_keeps_its_date_and_a_held_one_is_due_from_its_release():
    customer = Customer().at("03-01").at("03-01 06:00")
    assert customer.next_attempt == "03-01"
    customer.do(commands.suspend)
    assert customer.next_attempt is None
    customer.at("03-01 09:00").do(commands.resume)
    assert customer.next_attempt == "03-01 09:00"


def test_a_defect_while_following_a_payment_backs_off():
    customer = unanswered(PENDING)
    customer.billing.will(BUG)
    customer.at("03-02").attempt()
    assert customer.next_attempt == "03-02 00:00:30"


def test_a_message_for_an_earlier_renewal_does_not_start_the_one_that_is_due():
    customer = Customer()
    earlier = customer.operation.id
    customer.run("03-01").at("04-01")
    assert renewal.begin(customer.subscription, earlier, customer.moment) == Outcome(
        "skipped", earlier
    )


def test_the_failure_of_a_corrupt_plan_can_still_be_recorded():
    customer = due()
    customer.apply(replace(customer.offers["pro"], plan_document="{}"))
    renewal.give_up(customer.subscription, customer.operation.id, None, BUG, customer.moment)
    assert customer.save().operation.status == "Failed"


def test_a_statements_keys_are_numbered_on_when_free_time_moves_its_period():
    customer = Customer()
    customer.billing.will(DECLINED)
    customer.run("03-01").do(commands.extend, until=day("03-10"))
    assert [bill.key_number for bill in customer.run("03-10").billing.calls] == [1, 2]


@pytest.mark.parametrize("was_scanned", [False, True])
def test_a_defect_waits_for_an_operator_if_the_plan_was_free_before_it(was_scanned):
    customer = Customer().at("03-01")
    customer.apply(offer("pro"))
    if was_scanned:
        customer.save()
    renewal.give_up(customer.subscription, customer.operation.id, None, BUG, customer.moment)
    assert customer.save().next_attempt is None
