"""Money that is recorded: a payment made elsewhere, and money that went back."""

from decimal import Decimal

from tests.simulation.laws import invariant, law, require
from tests.simulation.laws.twins import pay_now, require_same
from tests.simulation.laws.undo import RESTORED
from tests.simulation.steps import episode
from tests.simulation.world import attempt_when_due


@law
def a_recorded_payment_buys_its_period(scene, history):
    name = "exactly once"
    paid = scene.new_bill if scene.did("record_payment") else history.paid_ahead
    if not paid:
        return
    require(not scene.report.sent, name, "billing was called for a period that is paid")
    if periods := scene.report.periods:
        bought = [(each.starts_at, each.ends_at) for each in periods]
        require(bought == [(paid.starts_at, paid.ends_at)], name, "money did not buy its period")
        is_early = paid.starts_at > scene.after.now and not scene.did("revoke")
        require(not is_early, name, "a period was added before its date")


@invariant
def a_period_that_is_paid_ahead_comes_on_its_date(scene, history):
    name, after, paid = "exactly once", scene.after, history.paid_ahead
    require(after.paid_ahead == bool(paid), name, "a recorded payment was forgotten")
    if paid and not (after.in_flight or after.failure_kind):
        is_set = after.next_attempt_at and after.next_attempt_at <= max(after.now, paid.starts_at)
        require(is_set, name, "a period that is paid will not be added")


@law
def no_more_goes_back_than_was_paid(scene, history):
    name, key = "refunds", scene.report.refunded_key
    told = [Decimal(data["Amount"]) for data in scene.report.told("payment.refunded")]
    if not key:
        require(not told, name, "money went back unasked")
        return
    payment = scene.book.get(key) or scene.upgrade_book[key]
    left = payment.price.amount - history.refunds[key]
    is_chargeback = scene.arguments.get("chargeback")  # The bank takes what it takes.
    asked = scene.arguments.get("amount") or (payment.price.amount if is_chargeback else left)
    expected = [asked] if is_chargeback or 0 < asked <= left else []
    require(payment.state == "paid", name, "a bill was refunded that was never paid")
    require(told == expected, name, "another amount went back")
    is_same = scene.after.differences(scene.before) in ([], ["carried_in"])
    require(scene.suspended or is_same, name, "more changed than the money")


@episode(2)
def pay_elsewhere(play):
    """The same bill, recorded or paid by card, leaves the same subscription."""
    seen, name = play.seen, "a recorded payment"
    is_backlog = seen.now > seen.ends_at and seen.policy and seen.policy.catch_up == "all"
    if seen.on_hold or seen.in_flight or play.system.braked or is_backlog:
        return
    if seen.state == "Expired" and not seen.failure_kind:
        return  # A return counts from its request, and the card's was made earlier.
    recorded, by_card = play.fork("pays elsewhere"), play.fork("pays by card")
    if recorded.step("record_payment").refusal:
        return
    if recorded.seen.paid_ahead:
        attempt_when_due(recorded, "pays")
    pay_now(by_card)
    if any(each.bill_at <= by_card.seen.now for each in _new_notices(by_card, play)):
        return  # The recorded bill was fixed before notice of a higher price went out.
    require_same(recorded.seen, by_card.seen, name, [*RESTORED, "next_attempt_at"])
    is_same = recorded.system.book.payments() == by_card.system.book.payments()
    require(is_same, name, "the bills differ")


def _new_notices(later, earlier):
    return later.history.prices.notices[len(earlier.history.prices.notices) :]
