"""Cancel, suspend and revoke, at every moment of a billing call."""

from dataclasses import replace

import pytest

from domain import commands
from domain.commands.record_refund import MoneyBack
from domain.errors import Conflict
from domain.model.outcomes import Paid
from tasks.commands import requeue
from tasks.commands.refunds import record_refund
from tasks.renewing.scan import scan
from tasks.reports.health import Alert, check_health
from tests.support import billing as it
from tests.support.world import OPERATOR

STOPS = {
    "cancel": lambda world, entitlement: world.cancel(entitlement),
    "suspend": lambda world, entitlement: world.change(entitlement, commands.suspend),
    "revoke": lambda world, entitlement: world.change(entitlement, commands.revoke),
}
stops = pytest.mark.parametrize("stop", STOPS.values(), ids=STOPS)


@stops
def test_a_message_that_was_already_queued_calls_nobody(world, stop):
    entitlement = world.grant()
    world.at("2026-02-05")
    assert scan(world.services) == 1
    stop(world, entitlement)
    assert [outcome.result for outcome in world.work()] == ["skipped"]
    assert world.billing.calls == []


@stops
def test_money_taken_during_a_stop_buys_its_period_and_nothing_follows(world, stop):
    entitlement = world.grant()
    world.billing.will(it.first(lambda: stop(world, entitlement)))
    world.run("2026-02-05")
    world.run("2026-06-05")
    assert world.periods(entitlement) == [("2026-02-05", "2026-03-05")]
    assert len(world.billing.calls) == 1
    assert check_health(world.services).paid_after_stop == 0  # Long past.
    assert world.status(entitlement) != "Active"


def test_a_payment_after_a_cancel_is_shown_to_operators(world):
    entitlement = world.grant()
    world.billing.will(it.first(lambda: world.cancel(entitlement)))
    world.run("2026-02-05")
    assert world.operation(entitlement).failure_code == "paid_after_stop"
    assert check_health(world.services).paid_after_stop == 1


@pytest.mark.parametrize("stop", ["cancel", "revoke"])
def test_a_payment_after_a_revoke_is_listed_until_it_is_refunded(world, stop):
    def listed():
        problems = check_health(world.services).problems
        return " ".join(each.message for each in problems if each.alert is Alert.REFUND_OWED)

    entitlement = world.grant()
    world.billing.will(it.first(lambda: STOPS[stop](world, entitlement)))
    world.run("2026-02-05")
    world.run("2026-02-20")
    if stop == "cancel":  # That payment has bought access.
        world.change(entitlement, commands.revoke)
    assert (f"29.00 EUR on {entitlement}" in listed()) == (stop == "revoke")
    refund = replace(OPERATOR, external_reference="refund-1")
    world.do(record_refund, world.operation(entitlement).id, MoneyBack(), refund)
    assert listed() == ""


@pytest.fixture
def cancelled_unanswered(world):
    entitlement = world.grant()
    world.billing.will(it.charges_then(it.is_down))
    world.run("2026-02-05")
    with pytest.raises(Conflict, match="may have charged"):
        world.retry(entitlement, "2026-02-20")
    world.cancel(entitlement)
    world.run("2026-02-07")
    assert len(world.billing.calls) == check_health(world.services).unknown_statements == 1
    return entitlement


@pytest.mark.parametrize(("answer", "periods"), [(Paid("inv-1"), 1), (None, 0)])
def test_an_unanswered_statement_is_shown_until_an_operator_resolves_it(
    world, cancelled_unanswered, answer, periods
):
    world.do(requeue.resolve, world.operation(cancelled_unanswered).id, answer, OPERATOR)
    assert check_health(world.services).unknown_statements == 0
    assert len(world.periods(cancelled_unanswered)) == periods
