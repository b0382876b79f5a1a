"""`celery -A worker worker`, with one process for all queues."""

import sys
from pathlib import Path
from threading import Event

from persistence.connection.revision import REVISION
from tasks.renewing.scan import scan
from tasks.runtime.broker import Queue
from tests.support import billing as it
from tests.support.processes import running
from tests.support.waiting import wait_for

WORKER = (Path(sys.executable).with_name("celery"), "-A", "worker", "worker", "--concurrency=1")


def test_it_consumes_only_on_its_own_schema_and_past_a_receiver_that_hangs(world):
    def migrate_to(revision):
        world.sql("UPDATE alembic_version SET version_num = :revision", revision=revision)

    released = Event()
    with it.running_billing() as host:
        host.usually = it.first(released.wait)
        world.configure(events_url=host.url, event_types="all", lease=600)
        entitlement = world.grant("free")
        scan(world.services)
        migrate_to("0002")
        with running(*WORKER, env=world.environment(), warm=True) as worker:
            try:
                worker.says("Run `renewals migrate`")
                worker.says('"ready"')
                assert world.services.broker.depth(Queue.EVENTS) == 1
                migrate_to(REVISION)
                wait_for(lambda: host.calls, "the event")

                migrate_to("9999")
                worker.says("stopped consuming", times=2)
                assert "Upgrade renewal-worker" in worker.output
                migrate_to(REVISION)
                worker.says("consuming again", times=2)
                world.run("2026-01-06")
                world.at("2026-02-05")
                scan(world.services)
                wait_for(lambda: world.periods(entitlement), "the renewal")
            finally:
                released.set()
