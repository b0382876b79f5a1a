"""Cancel, pause, suspend and revoke, and what takes each back."""

from dataclasses import replace
from uuid import uuid4

import pytest

from domain import commands
from domain.commands.requests import check_version
from domain.errors import Conflict, Invalid
from domain.model.facts import Cancellation
from domain.model.records import Lapse
from tests.rules.customer import (
    FINAL,
    OPERATOR,
    PAID,
    PENDING,
    Customer,
    day,
    declined,
    refused,
    text,
    unanswered,
)

BECAUSE = replace(OPERATOR, reason_code="asked", reason_text="Too dear.")


def after(*steps, **options):
    customer = Customer(**options)
    for step in steps:
        customer.do(step)
    return customer


def entries(customer):
    return [(e.operation, e.reason_code, text(e.occurred_at)) for e in customer.ledger[1:]]


def test_a_cancel_keeps_who_asked_and_why():
    customer = Customer().at("02-10")
    entry, operation = customer.do(commands.cancel_renewals, BECAUSE), customer.operation
    assert (operation.status, customer.next_attempt) == ("Cancelled", None)
    assert operation.cancellation == Cancellation(day("02-10"), "olga", "Too dear.")
    assert (entry.reason_code, entry.reason_text, entry.quantity) == ("asked", "Too dear.", 0)
    assert (entry.operation_id, entry.balance_after) == (operation.id, None)
    assert (customer.told[-1], customer.subscription.is_cancelled) == ("cancelled", True)


@pytest.mark.parametrize(
    ("command", "entry", "told"),
    [
        (commands.cancel_renewals, ("Adjust", "cancelled"), "cancelled"),
        (commands.pause, ("Adjust", "paused"), "paused"),
        (commands.suspend, ("Suspend", None), "suspended"),
        (commands.revoke, ("Revoke", None), "revoked"),
    ],
)
def test_each_stop_is_in_the_ledger_and_is_told(command, entry, told):
    customer = after(command)
    assert (entries(customer), customer.told) == ([(*entry, "02-01")], ["granted", told])


def test_a_cancel_closes_a_declined_bill_and_flags_an_unanswered_one():
    owing, unsure = declined(until="03-01 12:00"), unanswered()
    unsure.retry()
    for customer, status in ((owing, "Cancelled"), (unsure, "Error")):
        customer.do(commands.cancel_renewals)
        statement = customer.subscription.statement
        assert (statement.status, statement.updated_at) == (status, customer.now)


def test_a_cancelled_customer_keeps_access_while_a_payment_is_being_made():
    customer = unanswered(PENDING)
    customer.do(commands.cancel_renewals)
    assert customer.run("03-04").state == "Active"


@pytest.mark.parametrize(
    ("steps", "bills"),
    [([], 1), ([commands.cancel_renewals], 0), ([commands.cancel_renewals, commands.uncancel], 1)],
)
def test_a_trial_is_first_billed_at_its_end_unless_it_is_cancelled(steps, bills):
    customer = after(*steps, trial_ends_at=day("02-15"))
    assert (customer.run("02-14").state, customer.asked) == ("Active", [])
    assert customer.run("02-15").paid == [("02-15", "03-15", 29)] * bills
    assert customer.subscription.has_access(customer.now) is bool(bills)


def test_an_uncancel_opens_a_renewal_and_brings_back_no_pause():
    customer = after(commands.pause, commands.cancel_renewals)
    entry = customer.do(commands.uncancel)
    assert (entry.reason_code, entry.operation_id) == ("uncancelled", customer.operation.id)
    assert (customer.entitlement.paused, customer.next_attempt) == (False, "03-01")


def test_an_uncancel_keeps_a_start_that_was_moved():
    customer = Customer("pass")
    customer.renew("03-10")
    assert customer.told[-1] == "renewal_scheduled"
    customer.do(commands.cancel_renewals)
    customer.do(commands.uncancel)
    assert customer.run("06-01").paid == [("03-10", "04-10", 5)]


def test_an_uncancel_warns_if_the_plan_will_run_out_all_the_same():
    customer = Customer("pass")
    customer.change("pro")
    customer.do(commands.cancel_renewals)
    customer.change("pass")
    customer.do(commands.uncancel)
    assert customer.warnings == [
        ("no_renewal", "Its plan does not renew. Renew it to go on.", "Id")
    ]
    assert (customer.subscription.is_cancelled, customer.next_attempt) == (False, None)


def test_a_last_cycle_that_was_paid_during_a_cancel_leaves_nothing_to_uncancel():
    customer = Customer(cycles=2).at("03-01")
    claim = customer.begin()
    customer.do(commands.cancel_renewals)
    customer.settle(claim, PAID)
    with refused(Conflict, "not_cancelled", message="Its last cycle is paid. Renew it to go on."):
        customer.do(commands.uncancel)


def test_a_pause_lets_paid_time_run_out_and_ends_in_one_bill():
    customer = Customer().at("02-10")
    customer.do(commands.pause, until=day("06-15"))
    assert customer.next_attempt == "06-15"
    states = [customer.run(when).state for when in ("02-28", "03-01", "06-14", "06-15")]
    assert states == ["Active", "Suspended", "Suspended", "Active"]
    assert customer.asked == [("06-15", "07-15", 29)]
    assert entries(customer)[1:3] == [
        ("Suspend", "pause_began", "03-01"),
        ("Resume", "pause_ended", "06-15"),
    ]
    assert customer.told[2:] == ["pause_began", "pause_ended", "renewal.completed"]
    (lapse,) = customer.all(Lapse)
    assert (lapse.cause, text(lapse.stopped_at)) == ("Paused", "02-10")


def test_a_pause_that_ends_within_paid_time_changes_nothing():
    customer = Customer()
    customer.do(commands.pause, until=day("02-20"))
    assert (customer.next_attempt, customer.run("02-20").told[-1]) == ("03-01", "pause_ended")
    assert customer.run("03-01").paid == [("03-01", "04-01", 29)]


def test_pausing_again_moves_the_end_and_not_the_beginning():
    customer = after(commands.pause)
    assert customer.next_attempt is None
    customer.at("03-05").do(commands.pause, until=day("03-06"))
    assert text(customer.entitlement.pause.at) == "02-01"
    assert customer.run("03-06").paid == [("03-06", "04-06", 29)]


@pytest.mark.parametrize(("until", "attempt"), [("03-07", None), ("04-01", "04-01")])
def test_a_pause_after_a_final_decline_shows_an_attempt_only_if_it_ends_in_a_return(until, attempt):
    customer = declined(FINAL, "03-03")
    customer.do(commands.pause, until=day(until))
    assert customer.next_attempt == attempt


def test_a_pause_that_has_ended_unseen_drew_its_bill_before_a_new_price():
    customer = declined()
    customer.do(commands.pause, until=day("03-13"))
    customer.at("03-14").apply(replace(customer.offers["team"], plan_key="pro"))
    assert customer.run().paid == [("03-13", "04-13", 29)]


def test_a_payment_that_clears_during_a_pause_gives_its_time():
    customer = unanswered(PENDING)
    customer.do(commands.pause)
    assert (customer.state, customer.run("03-02").state) == ("Suspended", "Active")
    assert (customer.told[-1], customer.ledger[-1].reason_code) == ("paid_time_added",) * 2
    assert (customer.run("05-01").state, len(customer.asked)) == ("Suspended", 1)


def test_the_end_of_a_pause_does_not_lift_a_suspension():
    customer = Customer()
    customer.do(commands.pause, until=day("04-01"))
    customer.at("03-10").do(commands.suspend)
    assert (customer.run("05-01").state, customer.asked) == ("Suspended", [])


def test_a_resume_ends_a_pause_that_has_not_begun():
    customer = after(commands.pause, commands.resume)
    assert (entries(customer)[-1], customer.told[-1]) == (("Resume", None, "02-01"), "resumed")
    assert customer.run("03-01").paid == [("03-01", "04-01", 29)]


@pytest.mark.parametrize(
    ("cause", "reason"), [(OPERATOR, "The subscription was revoked."), (BECAUSE, "Too dear.")]
)
def test_a_revoke_ends_access_and_the_renewal(cause, reason):
    customer = Customer()
    entry = customer.do(commands.revoke, cause)
    assert (customer.state, entry.operation_id) == ("Revoked", customer.operation.id)
    assert customer.operation.cancellation == Cancellation(day("02-01"), "olga", reason)
    assert [lapse.cause for lapse in customer.all(Lapse)] == ["Revoked"]


CANCEL, SUSPEND, REVOKE = commands.cancel_renewals, commands.suspend, commands.revoke


@pytest.mark.parametrize(
    ("before", "command", "code", "message"),
    [
        ([CANCEL], CANCEL, "not_open", "No renewal is to come, so there is nothing to cancel."),
        (
            [CANCEL],
            commands.pause,
            "not_open",
            "No renewal is to come, so there is nothing to pause.",
        ),
        (
            [SUSPEND],
            commands.pause,
            "wrong_status",
            "The subscription is Suspended, so it cannot be paused.",
        ),
        (
            [REVOKE],
            SUSPEND,
            "wrong_status",
            "The subscription is Revoked, so it cannot be suspended.",
        ),
        (
            [],
            commands.resume,
            "wrong_status",
            "The subscription is Active, so it cannot be resumed.",
        ),
        ([REVOKE], REVOKE, "revoked", "The subscription is revoked already."),
        ([REVOKE], commands.uncancel, "revoked", "The subscription is revoked."),
        ([CANCEL, SUSPEND], commands.uncancel, "suspended", None),
    ],
)
def test_a_command_that_does_not_fit_the_state_is_refused(before, command, code, message):
    customer = after(*before)
    with refused(Conflict, code, message=message):
        customer.do(command)


def test_only_what_is_open_is_cancelled_and_only_what_is_cancelled_is_uncancelled():
    customer = Customer()
    operation = customer.operation
    message = f"Renewal operation {operation.id} is Pending; retry or cancel that one."
    for command in (customer.renew, lambda: customer.do(commands.uncancel)):
        with refused(Conflict, "already_open", message=message):
            command()
    message = "Only an open operation can be cancelled; this one is Completed."
    with refused(Conflict, "not_open", message=message):
        customer.run("03-01").do(commands.cancel, operation=operation)
    message = "It was not cancelled: it ends by its plan or its cycles. Renew it to go on."
    with refused(Conflict, "not_cancelled", message=message):
        Customer(cycles=1).do(commands.uncancel)


def test_a_pause_ends_in_the_future():
    with refused(
        Invalid, "until_too_early", "UntilUtc", message="UntilUtc must lie in the future."
    ):
        Customer().do(commands.pause, until=day("02-01"))
    with refused(Invalid, "out_of_range", "UntilUtc"):
        Customer().do(commands.pause, until=day("3000-01-01"))


def test_a_resume_takes_a_start_only_for_a_renewal_after_the_paid_time():
    message = "No renewal is to come, so there is no period to start. Resume, then renew."
    with refused(Conflict, "not_open", "StartsAtUtc", message=message):
        after(CANCEL, SUSPEND).do(commands.resume, starts_at=day("04-01"))
    with refused(Invalid, "starts_too_early", "StartsAtUtc"):
        after(SUSPEND).do(commands.resume, starts_at=day("02-20"))


def test_a_row_version_is_checked_only_if_one_is_sent():
    stored = uuid4()
    check_version(stored, None)
    check_version(stored, stored)
    message = "It has changed since you read it. Read it again, then decide."
    with refused(Conflict, "stale_row_version", "RowVersion", message=message):
        check_version(stored, uuid4())
