"""After a failure: when billing is asked again, and when access ends."""

from dataclasses import replace
from datetime import timedelta

import pytest

from domain import commands
from domain.errors import Conflict
from domain.model.outcomes import Paid
from domain.model.records import Attempt
from domain.model.states import GatewayKind
from tests.rules.customer import (
    DECLINED,
    FINAL,
    PAID,
    PENDING,
    TIMEOUT,
    Customer,
    day,
    declined,
    offer,
    refused,
    text,
    unanswered,
)


def attempts(customer):
    return [text(each.finished_at) for each in customer.all(Attempt)]


def resolve(customer, paid):
    return customer.do(commands.resolve, operation=customer.operation, paid=paid)


def test_declines_follow_their_waits_and_grace_ends_in_expiry():
    customer = Customer()
    customer.billing.usually = DECLINED
    assert (customer.run("03-07 23:59").state, customer.next_attempt) == ("InGrace", None)
    assert (attempts(customer), len(customer.asked)) == (["03-01", "03-02", "03-04", "03-07"], 4)
    assert customer.subscription.effective_state(day("03-08")) == "Expired"
    entry = customer.run("03-20").ledger[-1]
    assert (entry.operation, entry.reason_code) == ("Expire", "grace_ended")
    assert (text(entry.occurred_at), entry.operation_id) == ("03-08", customer.operation.id)
    assert (entry.actor_id, entry.source_type) == ("system", "System")
    assert entry.correlation_id == str(customer.operation.id)


def test_a_final_decline_keeps_billings_words_and_gets_no_retry():
    customer = declined(FINAL)
    failed = customer.operation
    assert (failed.status, failed.failure_code, failed.run_at) == ("Failed", "stolen", None)
    assert (failed.failure_message, customer.subscription.statement.status) == (
        FINAL.message,
        "Error",
    )


def test_a_retry_due_within_grace_is_made_before_expiry():
    customer = declined().at("03-25")
    claim = customer.begin()
    assert customer.state == "InGrace"
    customer.settle(claim, PAID)
    assert ("entitlement.expired" in customer.told, customer.ends) == (False, "04-01")


def test_an_operators_retry_neither_uses_up_nor_moves_the_automatic_ones():
    customer = declined(until="03-01 10:00")
    customer.billing.usually = DECLINED
    customer.retry()
    assert customer.subscription.statement.status == "Generated"
    assert attempts(customer.run("03-05")) == ["03-01", "03-01 10:00", "03-02", "03-04"]


@pytest.mark.parametrize(("days", "retry"), [(3, "03-04"), (7, "03-08"), (8, None)])
def test_billing_can_put_a_retry_off_but_not_beyond_grace(days, retry):
    assert declined(replace(DECLINED, retry_after=timedelta(days))).next_attempt == retry


def test_a_retry_that_would_come_after_grace_is_neither_shown_nor_made():
    customer = declined(until="03-04", policy={"decline_waits": ["P3D", "P7D"]})
    customer.billing.usually = DECLINED
    assert customer.next_attempt is None
    customer.do(commands.suspend)
    customer.at("03-15").do(commands.resume)
    assert (customer.run().state, len(customer.asked)) == ("Expired", 1)


def test_an_operation_keeps_the_policy_it_was_created_with():
    customer = Customer()
    customer.apply(offer("pro", 29, policy={"decline_waits": ["PT1H"]}))
    customer.billing.will(DECLINED, PAID, DECLINED)
    assert customer.run("03-01").next_attempt == "03-02"
    assert customer.run("04-01").next_attempt == "04-01 01:00"


def test_a_declined_bill_is_retried_as_it_was_drawn_up():
    customer = declined()
    customer.apply(offer("pro", 290, term="P1Y"))
    assert customer.run("04-01").paid == [("03-01", "04-01", 29), ("04-01", "2028-04-01", 290)]


def test_a_redraw_bills_todays_terms_but_never_an_unanswered_bill():
    customer = declined(FINAL)
    customer.apply(offer("pro", 19))
    customer.billing.will(TIMEOUT)
    customer.retry(redraw_bill=True)
    customer.run().apply(offer("pro", 9))
    message = "Billing may have charged this bill already, so it cannot be redrawn."
    with refused(Conflict, "statement_unanswered", "Redraw", message=message):
        customer.retry(redraw_bill=True)
    assert customer.run("03-02").paid == [("03-01", "04-01", 19)]


def test_a_plain_retry_bills_the_old_price():
    customer = declined(FINAL)
    customer.apply(offer("pro", 39))
    customer.retry()
    assert (customer.run().paid[0][2], customer.ledger[-1].actor_id) == (29, "olga")


@pytest.mark.parametrize("start", [None, "2028-03-01"])
def test_a_cancel_and_a_manual_renewal_give_no_access_until_it_is_paid(start):
    customer = declined(FINAL, "03-02")
    customer.billing.usually = DECLINED
    customer.do(commands.cancel_renewals)
    customer.renew(start)
    assert {customer.run(when).state for when in ("03-02", "03-03", "09-01")} == {"Expired"}
    assert len(customer.asked) == (0 if start else 1)


def test_an_outage_backs_off_comes_to_rest_and_never_expires_anybody():
    customer = declined(policy={"outage_attempts": 4})
    customer.billing.usually = TIMEOUT
    assert attempts(customer.run("09-01"))[1:] == [
        "03-02",
        "03-02 00:00:30",
        "03-02 00:01:30",
        "03-02 00:03:30",
    ]
    assert (customer.next_attempt, customer.state, len(customer.asked)) == (None, "InGrace", 1)
    assert customer.operation.outage.attempts == 4


def test_a_decline_starts_the_count_of_outages_anew():
    customer = unanswered()
    customer.billing.will(TIMEOUT, DECLINED, TIMEOUT)
    assert customer.run("03-02 00:01:30").next_attempt == "03-02 00:02"


def test_retry_after_is_honoured():
    slow_down = replace(TIMEOUT, retry_after=timedelta(minutes=10))
    assert unanswered(slow_down).next_attempt == "03-01 00:10"


@pytest.mark.parametrize(("seconds", "then"), [(0, "03-01 00:00:30"), (600, "03-01 00:10")])
def test_an_operators_try_during_a_backoff_uses_none_of_it_up(seconds, then):
    customer = unanswered()
    customer.billing.will(replace(TIMEOUT, retry_after=timedelta(seconds=seconds)))
    customer.retry()
    assert (customer.run().next_attempt, customer.operation.outage.attempts) == (then, 1)


def test_only_a_failed_renewal_of_a_running_subscription_is_retried():
    message = "Only a Failed operation can be retried; this one is Pending."
    with refused(Conflict, "not_failed", message=message):
        Customer().retry()
    customer = declined()
    customer.do(commands.suspend)
    with refused(Conflict, "suspended", message="The subscription is suspended. Resume it first."):
        customer.retry()


def test_the_start_of_an_unanswered_bill_cannot_move():
    customer = unanswered()
    message = (
        "Billing may have charged the period from 2027-03-01T00:00:00Z already, "
        "so its start cannot move. Leave StartsAtUtc out."
    )
    with refused(Conflict, "statement_unanswered", "StartsAtUtc", message=message):
        customer.retry("03-20")
    customer.retry("03-01")
    assert customer.run().asked == [("03-01", "04-01", 29)]


@pytest.mark.parametrize("back", [Customer.renew, lambda customer: customer.do(commands.uncancel)])
def test_a_return_asks_the_open_question_instead_of_billing_anew(back):
    customer = unanswered()
    operation = customer.operation
    customer.do(commands.cancel_renewals)
    assert len(customer.run("03-07").billing.calls) == 1
    back(customer)
    assert (customer.operation, operation.cancellation) == (operation, None)
    assert customer.run().asked == customer.paid == [("03-01", "04-01", 29)]


def test_an_uncancel_waits_for_the_call_that_is_in_flight():
    customer = Customer().at("03-01")
    claim = customer.begin()
    customer.do(commands.cancel_renewals)
    customer.do(commands.uncancel)
    assert (customer.operation.status, customer.next_attempt) == ("Processing", None)
    assert (customer.settle(claim, PAID).result, customer.next_attempt) == ("completed", "04-01")


@pytest.mark.parametrize("paid", [Paid("inv-1"), None])
@pytest.mark.parametrize("catch_up", ["latest", "all"])
def test_an_unknown_outcome_is_resolved_before_a_return(paid, catch_up):
    customer = unanswered(policy={"catch_up": catch_up})
    customer.do(commands.cancel_renewals)
    message = (
        "Billing may have charged the period from 2027-03-01T00:00:00Z, which is over. "
        f"Look it up in billing, and resolve renewal operation {customer.operation.id} first."
    )
    with refused(Conflict, "statement_unanswered", message=message):
        customer.run("04-01").renew()
    resolve(customer, paid)
    assert (customer.state, customer.ends) == ("Expired", "04-01" if paid else "03-01")
    customer.at("05-20").renew()
    assert customer.run().paid == [("05-20", "06-20", 29)]


def resumed_after_the_billed_period(gateway):
    customer = unanswered(gateway=gateway)
    customer.do(commands.suspend)
    customer.run().at("04-01").do(commands.resume)
    return customer.run()


def test_a_resume_does_not_resend_a_bill_for_a_period_that_was_spent_suspended():
    customer = resumed_after_the_billed_period(GatewayKind.ENDPOINT)
    assert (customer.operation.failure_code, len(customer.billing.calls)) == ("outcome_unknown", 1)
    with refused(Conflict, "statement_unanswered", saying="resolve renewal operation"):
        customer.retry()
    customer.apply(offer("pro", 39))
    resolve(customer, None)
    assert customer.run("04-02").paid == [("04-01", "05-01", 39)]


def test_a_gateway_that_can_calls_such_a_bill_off_by_itself():
    customer = resumed_after_the_billed_period(GatewayKind.STRIPE_TEST)
    assert customer.paid == [("04-01", "05-01", 29)]


def test_resolving_as_not_paid_starts_dunning_which_ends_in_expiry():
    customer = unanswered()
    assert resolve(customer, None).result == "failed"
    assert (customer.state, customer.next_attempt) == ("InGrace", "03-02")
    entry, attempt = customer.ledger[-1], customer.all(Attempt)[-1]
    assert (entry.reason_code, entry.operation_id) == ("not_paid", customer.operation.id)
    assert (attempt.number, attempt.requested_by, attempt.failure_code) == (2, "olga", "not_paid")
    customer.billing.usually = DECLINED
    assert [customer.run(when).state for when in ("03-07", "03-08")] == ["InGrace", "Expired"]
    assert len(customer.billing.calls) == 4


def test_resolving_as_paid_buys_the_period_in_the_operators_name():
    customer = unanswered()
    statement = customer.subscription.statement
    assert resolve(customer, Paid("T-1")).result == "completed"
    assert (customer.ends, statement.invoice_reference) == ("04-01", "T-1")
    assert (customer.ledger[-1].actor_id, customer.all(Attempt)[-1].requested_by) == ("olga",) * 2


def test_resolving_a_backdated_bill_as_paid_revives_the_customer():
    customer = declined(FINAL, "05-20")
    customer.billing.will(TIMEOUT)
    customer.retry("03-02")
    resolve(customer.run(), PAID)
    assert (customer.ends, customer.state) == ("04-02", "Active")


def test_only_an_open_question_that_nobody_else_will_settle_is_resolved():
    message = "This operation has no bill of unknown outcome."
    with refused(Conflict, "nothing_to_resolve", message=message):
        resolve(declined(), PAID)
    customer = unanswered(PENDING).at("03-02")
    customer.begin()
    message = "Billing is being asked right now. Wait for its answer."
    with refused(Conflict, "in_flight", message=message):
        resolve(customer, PAID)
    message = (
        "Stripe's own record settles this, and its payment may still be open. "
        "Retry or cancel the renewal, and a worker will ask."
    )
    with refused(Conflict, "settled_by_gateway", message=message):
        resolve(unanswered(gateway=GatewayKind.STRIPE_LIVE), PAID)


def test_an_unanswered_return_is_not_sent_again_once_its_period_has_passed_without_access():
    customer = declined(FINAL, "04-10")
    customer.billing.will(TIMEOUT)
    customer.retry()
    customer.run().at("05-10").run()
    with refused(Conflict, "statement_unanswered"):
        customer.retry()
    assert (customer.operation.failure_code, len(customer.billing.calls)) == ("outcome_unknown", 1)


def test_a_bill_that_never_reached_billing_is_not_too_far_behind():
    customer = unanswered(replace(TIMEOUT, unsent=True), policy={"catch_up": "all"})
    assert customer.at("06-15").run().ends == "07-01"


def test_a_retry_of_an_unanswered_bill_waits_for_a_worker():
    customer = unanswered()
    customer.retry()
    assert (customer.operation.status, customer.next_attempt) == ("Pending", "03-01")


def test_a_return_is_asked_about_even_if_the_last_attempt_waited_for_an_operator():
    customer = unanswered(replace(TIMEOUT, unsent=True), policy={"outage_attempts": 1})
    customer.do(commands.suspend)
    customer.at("04-10").do(commands.resume)
    assert customer.run().paid == [("04-10", "05-10", 29)]
