"""What must not hold renewals up: a log that fails, locked rows, and an earlier release."""

import os
import sys
from contextlib import closing

import psycopg
import pytest
import structlog
from sqlalchemy import text

from tasks.renewing import outcome_log
from tasks.renewing.renew import renew
from tasks.renewing.scan import scan
from tasks.runtime.broker import Queue
from worker.processes.logs import configure_logs


def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    return writing


def full_disk():
    if not os.path.exists("/dev/full"):  # noqa: PTH110
        pytest.skip("There is no /dev/full.")
    return os.open("/dev/full", os.O_WRONLY)


@pytest.mark.parametrize("broken", [closed_pipe, full_disk])
def test_a_log_that_cannot_be_written_loses_no_answer(world, monkeypatch, broken):
    world.configure(batch_size=10, billing_concurrency=2)
    granted = [world.grant() for _ in range(4)]
    world.at("2026-02-05")
    with os.fdopen(broken(), "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(outcome_log, "log", structlog.get_logger())
        configure_logs(world.services.settings)
        try:
            renew(world.services, [world.operation(each).id for each in granted])
        finally:
            structlog.reset_defaults()
    assert all(world.periods(each) for each in granted)


def test_a_locked_free_row_is_handed_back_to_the_next_scan(world):
    entitlement = world.grant("free")
    world.at("2026-02-05")
    scan(world.services)
    (ids,) = world.take(Queue.RENEWALS)
    with world.services.engine.connect() as db:
        db.execute(text("BEGIN"))
        # The server lets go of the row before a wait of the usual length would end.
        db.execute(text("SET LOCAL idle_in_transaction_session_timeout = '4s'"))
        db.execute(text("SELECT FROM entitlements FOR UPDATE"))
        assert renew(world.services, ids, priced=False) == []
        db.execute(text("ROLLBACK"))
    world.run()
    assert len(world.periods(entitlement)) == 1


def test_a_process_of_an_earlier_release_is_named_instead_of_beat(world, cli):
    url = world.services.settings.database_url.get_secret_value()
    assert "Check beat" in cli("status").out
    with closing(psycopg.connect(url, application_name="renewal-worker")):
        assert "earlier release" in cli("migrate").err
        stopped = cli("status").out
        assert "earlier release" in stopped
        assert "Check beat" not in stopped
        scan(world.services)
        assert "earlier release" in cli("status").out
