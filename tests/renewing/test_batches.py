"""Many priced renewals in one task."""

from concurrent.futures import ThreadPoolExecutor
from threading import Barrier, Event

import pytest
from sqlalchemy import text

from persistence.connection.database import Unavailable
from tasks.renewing.renew import renew
from tests.support import billing as it
from tests.support.settling import before_the_next_settling
from tests.support.waiting import wait_for


@pytest.fixture
def batch(world):
    granted = [world.grant(owner=f"cus-{number}") for number in range(6)]
    world.at("2026-02-05")
    return granted, [world.operation(each).id for each in granted]


def renewed(world, granted):
    return sum(len(world.periods(each)) for each in granted)


def test_one_slow_call_holds_back_no_other_answer(world, batch):
    (granted, ids), released = batch, Event()
    world.configure(billing_concurrency=2)
    world.billing.will(it.first(released.wait))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(renew, world.services, ids)
        wait_for(lambda: renewed(world, granted) == 5, "the other five")
        released.set()
        assert [each.result for each in running.result()] == ["completed"] * 6


def test_only_what_can_start_is_claimed_so_a_cancel_still_wins(world, batch):
    (granted, ids), released = batch, Event()
    world.configure(billing_concurrency=2)
    world.billing.usually = it.first(released.wait)
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(renew, world.services, half) for half in (ids[:3], ids[3:])]
        wait_for(lambda: len(world.billing.calls) == 2, "two calls")
        waiting = [each for each in granted if world.operation(each).status == "Pending"]
        assert len(waiting) == 4
        world.cancel(waiting[0])
        released.set()
        assert sum(len(each.result()) for each in running) == 6
    assert len(world.billing.calls) == renewed(world, granted) == 5


def test_each_gets_its_own_answer_and_a_bad_row_fails_alone(world, batch):
    granted, ids = batch
    by_owner = {"cus-0": it.declines(), "cus-1": it.is_down, "cus-2": it.is_pending}
    world.billing.usually = lambda call: by_owner.get(
        call.document["Owner"]["EntityInstanceId"], it.pays
    )(call)
    world.sql("UPDATE entitlements SET time_zone = 'Mars/Olympus' WHERE id = :id", id=granted[3])
    renew(world.services, ids)
    codes = [world.operation(each).failure_code for each in granted]
    assert codes == ["insufficient_funds", "billing_http_error", None, "invalid_data", None, None]
    assert [len(world.periods(each)) for each in granted] == [0, 0, 0, 0, 1, 1]


def test_tasks_that_share_transactions_each_get_their_own_outcome(world, batch):
    (granted, ids), together = batch, Barrier(12)

    def task(operation):
        together.wait()
        (outcome,) = renew(world.services, [operation])
        return outcome.operation_id, outcome.result

    with ThreadPoolExecutor(12) as pool:
        outcomes = sorted(pool.map(task, ids * 2))
    assert outcomes == [
        (each, result) for each in sorted(ids) for result in ("completed", "skipped")
    ]
    assert len(world.billing.calls) == renewed(world, granted) == 6


def test_a_locked_row_holds_up_no_other_and_is_renewed_once_it_is_free(world, batch):
    granted, ids = batch
    with ThreadPoolExecutor() as pool, world.services.engine.connect() as db:
        db.execute(text("BEGIN"))
        db.execute(text("SELECT FROM entitlements WHERE id = :id FOR UPDATE"), {"id": granted[2]})
        running = pool.submit(renew, world.services, ids)
        wait_for(lambda: len(world.billing.calls) == 5, "the other five")
        wait_for(lambda: world.sql("SELECT FROM pg_locks WHERE NOT granted"), "its one wait")
        db.execute(text("ROLLBACK"))
        assert [each.result for each in running.result()] == ["completed"] * 6


def test_an_answer_that_cannot_be_recorded_loses_no_later_one(world, batch, monkeypatch):
    (granted, ids), first_is_lost = batch, Event()
    world.billing.will(it.pays)
    world.billing.usually = it.first(first_is_lost.wait)

    def fails():
        first_is_lost.set()
        raise Unavailable("The database went away during a commit.")

    before_the_next_settling(fails, monkeypatch)
    with pytest.raises(Unavailable):
        renew(world.services, ids)
    assert renewed(world, granted) == 5


def test_a_message_from_the_free_queue_bills_nobody(world, batch):
    outcomes = renew(world.services, batch[1], priced=False)
    assert ({each.result for each in outcomes}, world.billing.calls) == ({"skipped"}, [])
