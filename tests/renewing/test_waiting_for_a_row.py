"""What goes on while a row is locked, and what a command finds once it has the row."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from functools import partial

import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from domain import commands
from domain.commands.upgrade import UpgradeTo
from domain.model.outcomes import Paid
from tasks.commands import payments
from tasks.renewing.commit import commit
from tasks.renewing.steps import Begin, Settle
from tests.support.waiting import wait_for
from tests.support.world import OPERATOR, utc


@contextmanager
def holding(world, entitlement):
    with world.services.engine.connect() as db:
        db.execute(text("BEGIN"))
        db.execute(text("SELECT FROM entitlements WHERE id = :id FOR UPDATE"), {"id": entitlement})
        yield
        db.execute(text("ROLLBACK"))


def test_an_answer_for_a_locked_row_is_kept_beside_an_open_upgrade(world):
    free, locked = granted = [world.grant(owner=owner) for owner in "ab"]
    world.at("2026-01-20")
    bills = [world.do(payments.upgrade, each, UpgradeTo(seats=2), OPERATOR) for each in granted]
    begun = [Begin(bill.operation_id, may_bill=True) for bill in bills]
    answers = [Settle(claim, Paid()) for claim in commit(world.services, begun, wait=True)]
    with holding(world, locked):
        (settled,) = commit(world.services, answers, wait=False)
    assert (settled.entitlement.id, settled.result) == (free, "completed")
    (settled,) = commit(world.services, answers[1:], wait=True)
    assert (settled.entitlement.id, settled.result) == (locked, "completed")


def test_a_command_that_began_before_a_pause_does_not_end_it(world):
    entitlement = world.grant()
    world.at("2026-01-20")
    world.change(entitlement, partial(commands.pause, until=None))
    world.at("2026-02-04T23:59:59")

    def slow_to_get_the_row(work):
        with ThreadPoolExecutor() as pool:
            pool.submit(world.run, "2026-02-05T00:00:01").result()
        subscription = work.lock_entitlement(entitlement)
        subscription.note("looked_at", OPERATOR, work.now)
        work.save()

    world.do(slow_to_get_the_row)
    ledger = world.ledger(entitlement)
    assert [each.operation for each in ledger[-2:]] == ["Suspend", "Adjust"]
    assert ledger[-1].occurred_at == utc("2026-02-05T00:00:01")
    assert world.sql("SELECT ends_at FROM lapses") == [(None,)]
    with pytest.raises(IntegrityError, match="ends_after_it_starts"):
        world.sql("UPDATE lapses SET ends_at = starts_at - interval '1 second'")


def test_a_command_reads_the_clock_again_once_it_has_the_row(world):
    entitlement = world.grant()
    world.sql("UPDATE installation SET frozen_at = NULL")

    def lock(work):
        work.lock_entitlement(entitlement)
        return work.now

    with ThreadPoolExecutor() as pool:
        with holding(world, entitlement):
            waiting = pool.submit(world.do, lock)
            wait_for(lambda: world.sql("SELECT FROM pg_locks WHERE NOT granted"), "its wait")
            still_held_at = world.do(lambda work: work.now)
        assert waiting.result() > still_held_at


def test_a_row_that_is_ahead_of_the_clock_does_not_hurry_its_batch(world):
    ahead, other = world.grant(owner="a"), world.grant(owner="b")
    world.at("2026-01-20")
    later = utc("2026-02-06")
    world.sql("UPDATE entitlements SET changed_at = :at WHERE id = :id", at=later, id=ahead)
    steps = [Begin(world.operation(each).id, may_bill=True) for each in (ahead, other)]
    claim, skipped = commit(world.services, steps, wait=True)
    assert (claim.bill is not None, skipped.result) == (True, "skipped")


def test_what_came_due_is_saved_once_though_the_row_is_locked_twice(world):
    entitlement = world.grant()
    world.change(entitlement, partial(commands.pause, until=None))
    world.at("2026-02-06")

    def lock_twice(work):
        first, second = work.lock_entitlement(entitlement), work.lock_entitlement(entitlement)
        work.save()
        return first is second

    is_one = world.do(lock_twice)
    assert [each.operation for each in world.ledger(entitlement)].count("Suspend") == 1
    assert is_one


def test_a_change_after_saving_fails_its_transaction(world):
    entitlement = world.grant()

    def change_too_late(work):
        subscription = work.lock_entitlement(entitlement)
        subscription.entitlement.owner_name = "Ann"
        work.save()
        subscription.entitlement.ends_at += timedelta(1)

    with pytest.raises(RuntimeError, match="changed after it was saved"):
        world.do(change_too_late)
    assert world.subscription(entitlement).entitlement.owner_name is None
