"""Stories that are too rare for the short run to meet. Playing one checks every law."""

from datetime import timedelta

import pytest

from domain.reports.forecast import expected_renewals
from tests.simulation.catalog import GRANT, PLAN, POLICY, usual
from tests.simulation.play import Play
from tests.simulation.steps import Date

DUE = ("wait_until_due", {})
CANCEL = ("cancel", {})
PENDING = ("attempt", {"billing": "says pending"})
PAYS = ("attempt", {"billing": "pays"})


def play(*steps, **grant):
    opening = [("plan", usual(PLAN)), ("policy", usual(POLICY)), ("grant", usual(GRANT) | grant)]
    return Play([*opening, *steps]).run()


def forecast(system):
    return list(expected_renewals(system.read(), system.now, system.now + timedelta(90)))


@pytest.mark.parametrize("stop", ["cancel", "suspend", "revoke"])
def test_a_defect_does_not_end_the_asking_about_a_pending_payment(stop):
    rejected = ("attempt", {"billing": "rejects the request"})

    played = play(DUE, PENDING, (stop, {}), DUE, rejected, DUE, PAYS)

    assert len(played.history.keys_credited) == 1


def test_the_forecast_has_the_pending_payment_of_a_cancelled_renewal():
    system = play(DUE, PENDING, CANCEL).system

    assert [each.amount for each in forecast(system)] == [29]


def test_the_forecast_leaves_out_a_bill_that_will_not_be_resent():
    expired = (CANCEL, ("wait", {"hours": 30 * 24}), ("renew", {}))
    unanswered = ("attempt", {"billing": "is down"})

    system = play(*expired, unanswered, ("lose_messages", {}), ("wait", {"hours": 2400})).system

    assert forecast(system) == []


@pytest.mark.parametrize(
    "claim_ends", [("settle", {"worker": 0, "billing": "pays"}), ("lease_lapses", {})]
)
def test_a_claim_made_before_the_start_was_moved_bills_nothing_early(claim_ends):
    claimed = (DUE, ("lose_messages", {}), ("begin", {"billing": "pays"}))
    moved = (("suspend", {}), ("resume", {"start": Date("now", 400)}))

    played = play(*claimed, *moved, claim_ends, PAYS)

    assert not played.system.book
    assert played.seen.next_attempt_at == played.system.now + timedelta(400)


def test_periods_served_after_a_return_use_up_cycles():
    returned = (DUE, ("suspend", {}), ("wait", {"hours": 2400}), ("resume", {}))

    played = play(*returned, ("wait", {"hours": 70 * 24}), PAYS, cycles=6)

    assert played.seen.cycles_left == 2


def test_the_end_of_a_pause_does_not_move_the_asking_about_a_pending_payment():
    played = play(DUE, PENDING, ("pause", {"until": Date("now", 20)}), ("wait", {"hours": 2400}))

    assert played.seen.next_attempt_at < played.history.gaps[-1].ends_at


def test_a_price_change_after_a_pause_has_ended_does_not_depend_on_a_scan():
    paused = (DUE, ("attempt", {"billing": "declines"}), ("pause", {"until": Date("now", 1)}))
    dearer = ("change_plan", {"price": "39 EUR", "term": "P1M", "limits": {}})

    played = play(*paused, ("wait", {"hours": 48}), dearer, PAYS)

    assert played.unscanned.book.payments() == played.system.book.payments() != []


def test_what_was_used_stays_used_across_a_plan_without_that_limit():
    there_and_back = [("change", {"plan": plan, "at_once": True}) for plan in ("basic", "pro")]

    played = play(("consume", {"key": "credits", "quantity": 80}), *there_and_back)

    assert played.seen.balances["credits"] == 20


def test_a_backlog_from_a_start_that_was_moved_is_not_put_down_to_earlier_dunning():
    daily = ("change_plan", {"price": "1 EUR", "term": "P1D", "limits": {}})
    every_period = usual(POLICY) | {"catch_up": "all"}
    dunned = (DUE, ("attempt", {"billing": "declines"}), ("wait", {"hours": 48}), PAYS)
    moved = (("suspend", {}), ("resume", {"start": Date("now", 2)}), ("wait", {"hours": 2400}))

    played = play(daily, ("change_policy", every_period), *dunned, *moved, PAYS)

    assert played.system.stored.operation.failure_code == "too_far_behind"


def test_a_cancel_that_waits_for_a_recorded_first_payment_does_not_end_the_wait():
    late = (("record_payment", {}), ("wait", {"hours": 2400}), CANCEL, ("renew", {}), PAYS)

    played = play(*late, ("uncancel", {}), PAYS, bill_now=True, starts_in_days=10)

    assert played.system.book.newest.starts_at == played.system.now - timedelta(minutes=1)


def test_the_wait_for_a_first_payment_lasts_through_a_brief_stop():
    late = (("attempt", {"billing": "pays, reply lost"}), ("wait", {"hours": 2400}))

    played = play(*late, CANCEL, ("resolve", {}), ("uncancel", {}), PAYS, bill_now=True)

    assert played.system.book.newest.starts_at == played.system.now - timedelta(minutes=1)


def test_the_wait_for_a_first_payment_is_no_return():
    free, yearly = (("change", {"plan": plan}) for plan in ("free", "yearly"))
    not_paid = (("attempt", {"billing": "is down"}), free, ("resolve", {}))

    played = play(*not_paid, ("wait", {"hours": 1}), yearly, bill_now=True)

    assert played.seen.state == "Expired"


def test_a_notice_that_a_stop_has_missed_goes_out_when_that_is_undone():
    promised = ("change_policy", usual(POLICY) | {"price_notice": "P14D"})
    dearer = ("change_plan", usual(PLAN) | {"price": "39 EUR"})
    eve = ("wait", {"hours": 13 * 24})

    played = play(promised, dearer, eve, ("undo", {"outer": "suspend", "hours": 100}))

    told = [label for label, scene in played.scenes if scene.report.told("renewal.upcoming")]
    assert told == ["does nothing", "does and undoes"]


def test_the_end_of_a_pause_is_a_return_although_pending_grace_is_over():
    impatient = ("change_policy", usual(POLICY) | {"pending_grace": "P1D"})
    paused = (DUE, PENDING, ("pause", {"until": Date("now", 14)}), ("wait", {"hours": 2400}))
    bounces = (("bank_decides", {"paid": False}), ("attempt", {"billing": "declines"}))

    played = play(impatient, DUE, PAYS, *paused, *bounces, PAYS)

    assert played.seen.state == "Active"
