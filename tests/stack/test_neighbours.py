"""Another application in our Redis database."""

import socket
import sys
from contextlib import closing, suppress
from uuid import uuid4

import pytest
from celery import Celery

from tasks.reports.health import check_health
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from tests.support.brokers import needs_redis, redis_server
from tests.support.processes import RENEWALS, running
from tests.support.waiting import wait_for
from worker.broker.app import celery_app
from worker.broker.checks import problems
from worker.broker.publishing import CeleryBroker

CELERY = (sys.executable, "-m", "celery", "-A", "worker")


def test_a_neighbours_messages_stay_as_they_are_and_hold_up_no_renewal(world):
    world.configure(scan_interval=0.2, lease=2, concurrency=1)
    env = world.environment()
    with Celery(broker=env["RENEWALS_BROKER_URL"], set_as_current=False) as neighbour:
        for queue in 20 * ("ticks", "renewals"):
            neighbour.send_task("renewals.tasks.remind", queue=queue)
    world.redis.rpush("renewals", b"\xff not from Celery")
    theirs = {queue: world.redis.lrange(queue, 0, -1) for queue in ("ticks", "renewals")}
    assert len(list(problems(world.services.settings))) == 1
    entitlement = world.grant("free")
    world.at("2026-02-06")
    with (
        running(*CELERY, "worker", "--pool=solo", env=env, warm=True) as worker,
        running(RENEWALS, "beat", env=env, warm=True),
    ):
        wait_for(lambda: world.periods(entitlement), "the renewal")
    for queue, messages in theirs.items():
        assert world.redis.lrange(queue, -len(messages), -1) == messages
    said = " ".join(each.message for each in check_health(world.services).problems)
    assert "RENEWALS_BROKER_PREFIX" in said
    assert worker.output.count("Another application") == 2  # No spinning.


@needs_redis
@pytest.mark.servers
def test_the_prefix_stands_before_every_key():
    with redis_server() as server:
        settings = Settings(broker_url=f"redis://127.0.0.1:{server.port}", broker_prefix="ours:")
        server.ask("LPUSH", "ours:billing", "foreign", "foreign")
        with celery_app(settings, 5).connection_for_read() as connection, suppress(socket.timeout):
            connection.default_channel.basic_consume("billing", True, pytest.fail, "tag")
            connection.drain_events(timeout=0.1)
        with closing(CeleryBroker(settings)) as broker:
            for queue in Queue:
                broker.publish(queue, [[uuid4()]])
            assert [broker.depth(queue) for queue in Queue] == [1, 1, 1, 1]
            assert broker.shared_queues() == {Queue.BILLING}
        assert server.ask("LLEN", "ours:billing") == 2
        assert server.ask("KEYS", "*") == server.ask("KEYS", "ours:*")


@needs_redis
@pytest.mark.servers
def test_a_full_broker_is_not_ok():
    with redis_server("maxmemory 1") as server:
        (problem,) = problems(Settings(broker_url=f"redis://127.0.0.1:{server.port}"))
    assert "is full" in problem
