import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from domain.renewal import attempt
from tasks.renewing.renew import renew
from tasks.renewing.scan import scan
from tasks.runtime.broker import Queue
from tests.renewing.crashing_worker import CRASH_POINTS
from tests.support import billing as it
from tests.support.processes import ROOT
from tests.support.settling import before_the_next_settling
from tests.support.warm import WarmProcess


@pytest.mark.parametrize(("plan", "charges"), [("free", 0), ("pro", 1)])
@pytest.mark.parametrize("at_once", [1, 4])
def test_the_same_message_many_times_renews_once(world, plan, charges, at_once):
    entitlement = world.grant(plan)
    operation = world.operation(entitlement).id
    world.at("2026-02-05")
    together = Barrier(at_once)

    def deliver(_):
        together.wait()
        return renew(world.services, [operation])[0].result

    with ThreadPoolExecutor(at_once) as pool:
        assert sorted(pool.map(deliver, range(4))) == ["completed", *["skipped"] * 3]
    following = world.operation(entitlement)

    world.at("2026-03-05")  # Even when the next period is due, the old message is not for it.
    assert renew(world.services, [operation])[0].result == "skipped"
    assert world.operation(entitlement) == following
    assert (len(world.periods(entitlement)), len(world.billing.calls)) == (1, charges)


@pytest.mark.parametrize("point", CRASH_POINTS)
def test_a_crash_at_any_step_of_a_priced_renewal_charges_once(world, point):
    entitlement = world.grant()
    world.at("2026-02-05")
    scan(world.services)
    ((operation,),) = world.take(Queue.BILLING)
    argv = [sys.executable, "-m", "tests.renewing.crashing_worker", point, str(operation)]
    worker = WarmProcess(argv, env=world.environment(), cwd=ROOT)
    if point == "during the call":
        world.billing.will(it.charges_then(it.first(worker.kill, then=it.hangs)))
    assert worker.wait(60) == -signal.SIGKILL

    world.let_leases_run_out()
    world.run()
    assert world.periods(entitlement) == [("2026-02-05", "2026-03-05")]
    assert len(world.billing.charges) == 1
    assert len({call.body for call in world.billing.calls}) == 1


def test_a_worker_whose_lease_was_taken_over_cannot_write(world, monkeypatch):
    entitlement = world.grant()
    operation = world.operation(entitlement).id
    world.billing.will(it.declines(), it.declines(), it.charges_then(it.is_down))

    def freezes_with_its_answer():
        world.let_leases_run_out()
        world.run()
        world.run("2026-02-06")

    before_the_next_settling(freezes_with_its_answer, monkeypatch)
    assert [outcome.result for outcome in world.run("2026-02-05")] == ["skipped"]
    world.run("2026-02-07")
    assert world.attempts(operation) == [
        "worker_lost",
        "insufficient_funds",
        "billing_http_error",
        None,
    ]
    assert len(world.billing.charges) == 1


@pytest.mark.parametrize("plan", ["free", "pro"])
def test_an_operation_that_kills_its_worker_comes_to_rest_as_failed(world, monkeypatch, plan):
    world.apply("[policies.standard]\noutage_attempts = 3")
    entitlement = world.grant(plan)

    def dies(*_):
        raise SystemExit

    monkeypatch.setattr(attempt, "next_coverage", dies)
    for day in range(5, 10):
        with pytest.raises(SystemExit):
            world.run(f"2026-02-{day:02}")
        world.let_leases_run_out()
        world.at(f"2026-02-{day:02}T12:00")
        scan(world.services)
    failed = world.operation(entitlement)
    assert (failed.status, failed.failure_code, failed.run_at) == ("Failed", "worker_lost", None)


def test_a_dropped_connection_is_retried_within_the_attempt(world, servers):
    entitlement = world.grant()
    operation = world.operation(entitlement).id
    world.billing.will(it.first(servers.cut_connections))
    world.run("2026-02-05")
    assert world.attempts(operation) == [None]


def test_no_connection_is_held_during_a_billing_call(world):
    world.grant()
    held = []
    world.billing.will(it.first(lambda: held.append(world.services.engine.pool.checkedout())))
    world.run("2026-02-05")
    assert held == [0]
