"""Short runs. `make chaos` is the full one, and it alone judges how fast work resumes."""

from dataclasses import replace

import pytest

from tests.chaos.faults import FAULTS
from tests.chaos.run import Plan, fault_run
from tests.chaos.worker import DROPPED

pytestmark = pytest.mark.servers

HIT_BATCHES = ("kill_a_pool_child", "duplicate_messages", "empty_the_broker", "crash_postgresql")
HIT_PAYMENTS = ("deliver_a_call_late_after_a_decline", "billing_times_out_after_charging")


@pytest.mark.timeout(900)  # It takes over three minutes, and longer on a slower machine.
def test_each_kind_of_fault_once_leaves_the_books_in_agreement():
    assert fault_run(Plan(renewals=800, faults=len(FAULTS), timed=False)) == []


def test_surge_mode_does_too():
    only = (*HIT_BATCHES, "silence_a_lane_with_a_new_pool_child")
    plan = Plan(renewals=600, faults=len(only), batch_size=50, only=only, timed=False)
    assert fault_run(plan) == []


def test_stripe_does_too_with_one_worker():
    only = (*HIT_PAYMENTS, "billing_answers_500_after_charging", "kill_a_whole_worker")
    only += ("race_sign_ups", "restore_in_the_middle_of_a_checkout")
    plan = Plan(renewals=200, faults=len(only), workers=1, gateway="stripe", only=only, timed=False)
    assert fault_run(plan) == []


@pytest.mark.parametrize(
    ("safeguard", "fault", "gateway"),
    [
        ("stable-key", "billing_answers_500_after_charging", "endpoint"),
        ("fencing", "freeze_a_worker_that_holds_a_decline", "endpoint"),
        ("cancel", "deliver_a_call_late_after_a_decline", "stripe"),
    ],
)
def test_without_a_safeguard_the_run_finds_a_double_charge(safeguard, fault, gateway):
    plan = Plan(renewals=100, faults=1, workers=1, only=(fault,), timed=False)
    findings = fault_run(replace(plan, gateway=gateway, without=safeguard))
    charges = [int(each.split()[1]) for each in findings if each.startswith("Charged")]
    assert max(charges, default=0) > 1, findings


def test_the_run_finds_an_answer_that_is_dropped_because_its_row_was_locked():
    plan = Plan(renewals=100, faults=1, workers=1, timed=False, without="locked-rows")
    findings = fault_run(replace(plan, only=("hold_a_row_while_upgrades_are_paid",)))
    assert any(each.startswith(DROPPED) for each in findings), findings
