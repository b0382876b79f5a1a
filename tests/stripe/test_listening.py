import pytest

from domain import commands
from tasks.gateways.stripe.listening.listen import listen
from tasks.reports.health import Alert, check_health
from tests.support import billing as it
from tests.support.stripe import refuses
from tests.support.stripe_events import EventfulStripe

DUE = "2026-02-05"
PAID = {"Outcome": "paid"}


@pytest.fixture
def billing():
    with it.running_billing(EventfulStripe) as started:
        yield started


def hear(world):
    """Returns what health then says of it."""
    world.sql("UPDATE stripe_cursor SET free_at = now() - interval '1 hour'")
    listen(world.services)
    problems = check_health(world.services).problems
    return " ".join(each.message for each in problems if each.alert is Alert.STRIPE_EVENTS)


def billed(world, *behaviours):
    entitlement = world.grant()
    world.billing.will(*behaviours)
    world.run(DUE)
    return entitlement, next(iter(world.billing.intents))


def amounts(world):
    return [amount for (amount,) in world.sql("SELECT amount FROM refunds ORDER BY id")]


def test_money_that_moves_is_recorded_once_and_a_bad_event_stops_no_other(world, billing):
    entitlement, intent = billed(world)
    billing.happened("refund.created", {})
    refund = billing.give_back(intent, 1000)
    dispute = billing.open_dispute(intent, "warning_needs_response")
    assert "failed (ValidationError)" in hear(world)
    assert (amounts(world), world.status(entitlement)) == ([10], "Active")
    billing.close_dispute(dispute, "under_review")
    hear(world)
    assert (amounts(world), world.status(entitlement)) == ([10, 29], "Suspended")
    billing.close_dispute(dispute, "won")
    refund["status"] = "failed"
    billing.happened("refund.failed", refund)
    for _ in range(2):
        told = hear(world)
        assert "was won" in told and "did not reach the customer" in told
        assert sorted(amounts(world)) == [-29, -10, 10, 29]
        world.sql("DELETE FROM stripe_events")
    assert world.subscription(entitlement).period.refunded == 0
    assert world.violations() == []


def test_a_finished_debit_does_not_wait_for_its_poll(world, billing):
    entitlement, intent = billed(world, it.is_pending)
    billing.settle(billing.intents[intent], PAID)
    world.run()
    assert world.periods(entitlement) == []
    hear(world)
    world.run()
    assert len(world.periods(entitlement)) == 1


@pytest.mark.parametrize("differs", [{}, {"amount": 100}, {"currency": "usd"}, {"customer": "x"}])
def test_a_payment_on_the_users_site_is_adopted_if_it_matches(world, billing, differs):
    entitlement, intent = billed(world, it.declines("authentication_required"))
    ours = billing.intents[intent]
    names = ("entitlement_id", "period_starts_at", "period_ends_at")
    about = {name: ours["metadata"][name] for name in names}
    theirs = ours | {"id": "pi_site", "status": "succeeded", "metadata": about} | differs
    billing.intents["pi_site"] = theirs
    for _ in range(2):
        billing.happened("payment_intent.succeeded", theirs)
    assert ("not adopted" in hear(world)) == bool(differs)
    assert len(world.periods(entitlement)) == (not differs)
    assert world.violations() == []


def test_a_new_method_reaches_the_declined_renewal(world, billing, monkeypatch):
    billed(world, it.declines())
    told = []
    monkeypatch.setattr(commands, "method_changed", lambda *given, card: told.append(given[3:]))
    for customer in ("cus-1", "cus-2"):
        _, method = billing.add_method({"card[token]": "tok_visa"})
        billing.attach({"customer": customer}, method["id"])
    assert hear(world) == ""
    assert told == [(billing.attached["cus-1"][0]["id"], False)]


@pytest.mark.parametrize(
    ("status", "takes_money"),
    [("appeal_under_review", True), ("prevented", True), ("prevented", False)],
)
def test_a_dispute_counts_if_it_moved_money(world, billing, status, takes_money):
    billing.open_dispute(billed(world)[1], status, takes_money)
    assert (hear(world), amounts(world)) == ("", [29] * takes_money)


def test_a_refund_that_was_stopped_is_not_to_be_paid_another_way(world, billing):
    _, intent = billed(world)
    disputed, cancelled = billing.give_back(intent, 500), billing.give_back(intent, 700)
    hear(world)
    billing.fail_refund(disputed, "charge_for_pending_refund_disputed")
    billing.fail_refund(cancelled, None, "canceled")
    billing.on("list_refunds", refuses(403))  # The key may not expand a balance transaction.
    told = hear(world)
    assert "Do not refund it again" in told and "was cancelled" in told
    assert "another way" not in told and "tried again" not in told
    assert sorted(amounts(world)) == [-7, -5, 5, 7]


def test_events_are_read_less_often_while_nothing_is_open(world, billing):
    def reads():
        asked = len(billing.requests)
        world.sql("UPDATE stripe_cursor SET free_at = now()")
        listen(world.services)
        return len(billing.requests) > asked

    assert [reads(), reads()] == [True, False]
    billed(world, it.declines())
    assert reads()


def test_missing_permissions_are_named_and_nothing_is_lost(world, billing):
    _, intent = billed(world)
    billing.give_back(intent, 500)
    for step in ("list_events", "list_refunds", "list_disputes"):
        billing.on(step, refuses(403))
    assert "may not read Events, Refunds, Disputes" in hear(world)
    asked = len(billing.requests)
    listen(world.services)  # Too soon.
    assert len(billing.requests) == asked
    assert (hear(world), amounts(world)) == ("", [5])
