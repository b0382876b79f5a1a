"""Stories that are too rare for the short run to meet. Playing one checks every law."""

from datetime import timedelta

import pytest

from tests.simulation.play import Play
from tests.simulation.steps import PLAN, POLICY

DUE = ("wait_until_due", {})
CANCEL = ("cancel", {})
PENDING = ("attempt", {"billing": "says pending"})
PAYS = ("attempt", {"billing": "pays"})


def play(*steps):
    plan = {key: values[0] for key, values in PLAN.items()}
    policy = {key: values[0] for key, values in POLICY.items()}
    return Play([("change_plan", plan), ("change_policy", policy), *steps]).run()


@pytest.mark.parametrize("stop", ["cancel", "suspend", "revoke"])
def test_a_defect_does_not_end_the_asking_about_a_pending_payment(stop):
    rejected = ("attempt", {"billing": "rejects the request"})

    played = play(DUE, PENDING, (stop, {}), DUE, rejected, DUE, PAYS)

    assert played.shown.entitlement.period_number == 2


def test_the_forecast_has_the_pending_payment_of_a_cancelled_renewal():
    system = play(DUE, PENDING, CANCEL).system

    assert [each.amount for each in system.forecast(system.now + timedelta(90))] == [29]


def test_the_forecast_leaves_out_a_bill_that_will_not_be_resent():
    expired = (DUE, CANCEL, ("renew", {}))
    unanswered = ("attempt", {"billing": "is down"})

    system = play(*expired, unanswered, ("lose_messages", {}), ("wait", {"hours": 2400})).system

    assert system.forecast(system.now + timedelta(90)) == []


@pytest.mark.parametrize(
    "claim_ends", [("settle", {"worker": 0, "billing": "pays"}), ("lease_lapses", {})]
)
def test_a_claim_made_before_the_start_was_moved_bills_nothing_early(claim_ends):
    claimed = (DUE, ("lose_messages", {}), ("begin", {"billing": "pays"}))
    moved = (("suspend", {}), ("resume", {"start": ("now", 400)}))

    played = play(*claimed, *moved, claim_ends, PAYS)

    assert not played.system.book
    assert played.shown.next_attempt_at == played.system.now + timedelta(400)
