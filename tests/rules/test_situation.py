import pytest

from domain import commands
from domain.reports.situation import Situation, situation
from tests.rules.customer import PENDING, TIMEOUT, Customer, day, declined, unanswered
from worker.customer.sentences import Sentences
from worker.views.outlook import outlook, standing


def after(customer, *steps):
    for command in steps:
        customer.do(command, **{"until": None} if command is commands.pause else {})
    return customer


def paid_ahead():
    return Customer().at("02-20").record_payment()


def badge(customer):
    return standing(customer.subscription, customer.now)


def operator_reads(customer):
    return outlook(customer.subscription, {"pro": "Pro"}, customer.now)


def customer_reads(customer):
    return Sentences(customer.subscription, customer.now).what_happens_next()


STORIES = {
    Situation.REVOKED: (lambda: after(Customer(), commands.pause, commands.revoke), "Revoked"),
    Situation.SUSPENDED: (lambda: after(paid_ahead(), commands.suspend), "Suspended"),
    Situation.PAID_THEN_CANCELLED: (
        lambda: after(paid_ahead(), commands.pause, commands.cancel_renewals),
        "Cancelled",
    ),
    Situation.PAID_THEN_PAUSED: (lambda: after(paid_ahead(), commands.pause), "Paused"),
    Situation.PAID_AHEAD: (paid_ahead, "Active"),
    Situation.PAUSED: (lambda: after(Customer(), commands.pause).run("03-02"), "Paused"),
    Situation.ENDED: (lambda: after(Customer(), commands.cancel_renewals).run("03-02"), "Expired"),
    Situation.CANCELLED: (lambda: after(Customer(), commands.cancel_renewals), "Cancelled"),
    Situation.RUNS_OUT: (lambda: Customer("pass"), "Active"),
    Situation.PAYMENT_PENDING: (lambda: unanswered(PENDING), "Active"),
    Situation.DECLINED: (declined, "InGrace"),
    Situation.FAILED: (unanswered, "Unpaid"),
    Situation.RENEWS: (Customer, "Active"),
}


@pytest.mark.parametrize("expected", Situation)
def test_each_situation_is_reached_and_has_its_badge(expected):
    story, word = STORIES[expected]
    customer = story()
    assert (situation(customer.subscription), badge(customer)) == (expected, word)


def test_a_pause_does_not_hide_a_pending_payment_nor_the_payment_the_pause():
    customer = after(unanswered(PENDING), commands.pause)
    assert operator_reads(customer).startswith("Paused: no access.")
    assert operator_reads(customer).endswith("Billing may still take one payment.")
    assert customer_reads(customer).startswith("Your subscription is paused")
    assert customer_reads(customer).endswith("A payment under way may still be taken.")


def test_an_unanswered_bill_may_be_taken_after_the_end():
    customer = after(unanswered(), commands.cancel_renewals)
    assert operator_reads(customer) == "Expired: no access. Billing may still take one payment."
    assert customer_reads(customer).endswith("has ended. A payment under way may still be taken.")


def test_a_payment_stays_pending_when_a_question_about_it_fails():
    customer = unanswered(PENDING)
    customer.billing.will(TIMEOUT)
    customer.run(customer.next_attempt)
    assert customer.operation.status == "Failed"
    assert situation(customer.subscription) is Situation.PAYMENT_PENDING
    assert badge(customer) == "Active"


def test_a_question_to_billing_is_not_called_a_renewal_during_a_pause():
    customer = after(unanswered(PENDING), commands.pause)
    assert operator_reads(customer) == (
        "Paused: no access. No bill until it is resumed. Billing may still take one payment."
    )
    assert customer_reads(customer) == (
        "Your subscription is paused. A payment under way may still be taken."
    )


def test_a_customer_is_told_when_a_pending_payment_stops_giving_access():
    customer = Customer(policy={"pending_grace": "P2D"})
    customer.billing.usually = PENDING
    assert "If it has not arrived by 3 March 20" in customer_reads(customer.run("03-02"))
    assert customer_reads(customer.run("03-04")).endswith("You have no access until it arrives.")
    assert customer_reads(unanswered(PENDING)).endswith("You do not need to do anything.")


def test_a_customer_is_told_when_the_fault_is_ours():
    assert customer_reads(unanswered()).startswith("Your renewal is delayed on our side.")


def test_a_customer_is_told_of_a_trial_a_waiting_change_and_a_pending_upgrade():
    def to_come(customer):
        names = {"pro": "Pro", "team": "Team"}
        return Sentences(customer.subscription, customer.now).changes_to_come(names)

    assert to_come(Customer()) == []
    assert to_come(Customer(trial_ends_at=day("02-15"))) == ["Your trial ends on 15 February 2027."]
    customer = Customer("team")
    customer.change("pro", seats=2)
    assert to_come(customer) == ["With your next renewal you move to Pro, 2 seats, for 58.00 EUR."]
    customer = Customer().at("02-15")
    customer.billing.usually = PENDING
    customer.upgrade("team")
    assert to_come(customer.run("02-15")) == [
        "Your upgrade to Team is pending. It starts once your payment of 35.00 EUR arrives."
    ]
    assert not Sentences(customer.subscription, customer.now).is_about_to_change


def test_a_customer_who_has_paid_ahead_is_told_of_their_pause():
    told = customer_reads(after(paid_ahead(), commands.pause))
    assert told == "Your subscription is paid until 1 April 2027, and pauses then."
