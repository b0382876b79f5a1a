import base64
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from persistence.connection.database import Unavailable
from persistence.operating import installation
from tasks.operating.installation import move_clock
from tasks.renewing import scan as scanning
from tasks.renewing.scan import scan
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from tests.support.world import utc
from worker.broker.publishing import CeleryBroker
from worker.stack.ports import free_port


def due(world, count, plan="free"):
    """Returns the operations, oldest first. The clock is past them only once all exist."""
    world.sql("UPDATE installation SET frozen_at = '2026-01-06Z'")
    granted = [world.grant(plan, f"2026-01-05T00:{minute:02}") for minute in reversed(range(count))]
    world.at("2026-02-06")
    return [world.operation(each).id for each in reversed(granted)]


def test_the_scan_publishes_one_task_each_oldest_first_and_only_once(world):
    free, priced = due(world, 5), due(world, 2, "pro")
    world.grant("free", "2026-01-06T00:00:01")
    assert [scan(world.services), scan(world.services)] == [7, 0]
    assert world.take(Queue.RENEWALS) == [[each] for each in free]
    assert world.take(Queue.BILLING) == [[each] for each in priced]


def requested_scans(world):
    """When each is to run, and how long before the next tick that is."""
    messages = [json.loads(each) for each in world.redis.lrange(Queue.TICKS, 0, -1)]
    world.redis.delete(Queue.TICKS)
    return [
        (each["headers"]["eta"], *json.loads(base64.b64decode(each["body"]))[0])
        for each in messages
    ]


def test_a_scan_is_asked_for_when_the_next_renewal_is_due_unless_a_tick_comes_first(world):
    world.apply('[plans.daily]\nname = "D"\nmodel = "cloud"\npolicy = "standard"\nterm = "P1D"')
    world.sql("UPDATE installation SET frozen_at = NULL")
    due_at = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=1)
    world.grant("daily", due_at - timedelta(1))
    scan(world.services, until_tick=3000)
    assert requested_scans(world) == []
    scan(world.services, until_tick=4000)
    ((at, until_tick),) = requested_scans(world)
    assert due_at <= datetime.fromisoformat(at) < due_at + timedelta(minutes=1)
    assert until_tick == pytest.approx(400, abs=60)


def test_a_stopped_clock_brings_nothing_due_until_it_is_moved(world):
    world.grant("free", "2026-01-05")
    world.at("2026-02-04T23:59:59")
    scan(world.services, until_tick=4000)
    assert requested_scans(world) == []
    move_clock(world.services, utc("2026-02-05"))
    assert requested_scans(world) == [(None, 0)]


def test_two_scans_at_once_publish_nothing_twice(world):
    due(world, 30)
    with ThreadPoolExecutor(2) as pool:
        assert sum(pool.map(scan, [world.services] * 2)) == 30


def test_emptying_the_broker_loses_nothing(world):
    due(world, 3)
    scan(world.services)
    world.redis.flushall()
    world.let_leases_run_out()
    assert [outcome.result for outcome in world.run()] == ["completed"] * 3


def test_a_slow_backlog_is_bounded_and_not_published_again(world, monkeypatch):
    for name, value in {"WINDOW": 10, "_CHUNK": 5, "_BATCHES_IN_WINDOW": 1}.items():
        monkeypatch.setattr(scanning, name, value)
    due(world, 30)
    for _ in range(3):
        scan(world.services)
        world.let_leases_run_out()
    assert world.redis.llen(Queue.RENEWALS) == 10
    assert [outcome.result for outcome in world.run()] == ["completed"] * 30


def test_what_could_not_be_published_is_taken_by_the_very_next_scan(world):
    due(world, 3)
    world.redis.config_set("maxmemory", 1)
    try:
        with pytest.raises(Unavailable, match="broker"):
            scan(world.services)
    finally:
        world.redis.config_set("maxmemory", 0)
    assert scan(world.services) == 3


def test_a_scan_that_cannot_reach_the_broker_does_not_count_as_finished(world):
    due(world, 1)
    away = CeleryBroker(Settings(broker_url=f"redis://127.0.0.1:{free_port()}"))
    with pytest.raises(Unavailable, match="RENEWALS_BROKER_URL"):
        scan(replace(world.services, broker=away))
    assert world.sql("SELECT last_scan_at FROM installation") == [(None,)]


@pytest.mark.parametrize(("pace", "bills"), [(None, [3, 2]), (10, [1] * 5)])
def test_surge_mode_batches_no_more_bills_than_can_start_at_once(world, pace, bills):
    world.configure(batch_size=4, billing_concurrency=3, billing_rate=pace)
    due(world, 10)
    due(world, 5, "pro")
    scan(world.services)
    assert [len(ids) for ids in world.take(Queue.RENEWALS)] == [4, 4, 2]
    assert [len(ids) for ids in world.take(Queue.BILLING)] == bills


def test_the_billing_rate_hands_out_turns_from_the_database(world):
    (priced,), (free,), gap = due(world, 1, "pro"), due(world, 1), timedelta(hours=1)

    def turn(operation):
        wait = world.do(lambda w: installation.take_billing_turn(w.db, [operation], w.now, gap))
        return round(wait / gap)

    assert [turn(priced), turn(free), turn(priced), turn(priced)] == [0, 0, 1, 2]
