"""Flower shows how a delivery really ended."""

from contextlib import ExitStack, closing

import httpx
import pytest

from domain.model.records import new_id
from persistence.outbox import events
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from tests.support import billing
from tests.support.brokers import needs_redis, redis_server
from tests.support.processes import RENEWALS, answers, running
from tests.support.waiting import wait_for
from worker.broker.publishing import CeleryBroker
from worker.stack.ports import free_port

pytestmark = [needs_redis, pytest.mark.servers]


@pytest.mark.parametrize("worker", ["worker", "worker --queue events"])
def test_a_failed_delivery_is_a_failure(world, worker):
    with billing.running_billing() as host, redis_server() as redis, ExitStack() as stack:
        host.usually = billing.answers(204)
        host.will(billing.is_down)
        url = f"redis://127.0.0.1:{redis.port}/0"
        world.configure(broker_url=url, events_url=host.url, concurrency=1, flower_password="pw")
        env, port = world.environment(), free_port()
        address = f"http://127.0.0.1:{port}"
        for command in (f"flower --port {port}", worker):
            stack.enter_context(running(RENEWALS, *command.split(), env=env))
            wait_for(lambda: answers(f"{address}/healthcheck"), "Flower")
        flower = httpx.Client(base_url=address, auth=("admin", "pw"), trust_env=False)
        stack.enter_context(flower)
        wait_for(lambda: flower.get("/api/workers", params={"status": 1}).json(), "the worker")

        ids = [new_id(), new_id()]
        rows = [{"id": each, "type": "renewal.failed", "body": "{}"} for each in ids]
        world.do(lambda work: events.add(work.db, rows))
        with closing(CeleryBroker(Settings(broker_url=url))) as broker:
            broker.publish(Queue.EVENTS, [[each] for each in ids])

        def ended():
            tasks = flower.get("/api/tasks").json().values()
            return {each["state"]: each["exception"] or each["result"] for each in tasks}

        wait_for(lambda: set(ended()) == {"SUCCESS", "FAILURE"}, "both outcomes")
        assert "HTTP 500" in ended()["FAILURE"]
