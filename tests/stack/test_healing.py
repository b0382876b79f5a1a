"""A process that is stuck does not stay so."""

import os
import signal
import sys

import psutil
from dotenv import dotenv_values
from kombu.asynchronous import Hub

from tasks.runtime.broker import Queue
from tests.stack.conftest import ANY_PORTS
from tests.support.processes import answers, is_gone, renewals, running
from tests.support.waiting import wait_for
from worker.broker.app import celery_app
from worker.broker.stale_sockets import unregister_before_closing

QUICKLY = "from worker.processes import pulse; pulse._SHORTEST_SILENCE = 2\n"
MAIN = "\nfrom worker.cli.main import main; main()"


def test_a_closed_socket_leaves_the_loop_though_a_pool_child_holds_a_copy(world):
    unregister_before_closing()
    hub = Hub()
    with celery_app(world.services.settings, timeout=5).connection_for_read() as connection:
        channel = connection.default_channel
        connection.transport.register_with_event_loop(connection.connection, hub)
        connection.transport.cycle._register_LISTEN(channel)
        link = channel.subclient.connection
        number = link._sock.fileno()
        copy = os.dup(number)
        link.disconnect()
        assert number not in dict(hub.poller.poll(0))
        os.close(copy)
    hub.close()


def test_a_frozen_lane_is_replaced_and_the_probe_follows(world, tmp_path):
    world.configure(lease=4, concurrency=1, billing_concurrency=1)
    env = world.environment() | {"TMPDIR": str(tmp_path)}
    assert renewals("probe", env=env).returncode == 1
    with running(sys.executable, "-c", QUICKLY + MAIN, "worker", env=env, warm=True) as worker:
        worker.says('"ready"', times=3)
        assert renewals("probe", env=env).returncode == 0
        frozen = psutil.Process(worker.popen.pid).children()[0]
        worker.popen.send_signal(signal.SIGSTOP)  # So that the probe sees it first.
        frozen.suspend()
        wait_for(lambda: ": silent" in renewals("probe", env=env).stdout, "the probe to notice")
        assert renewals("probe", env=env).returncode == 1
        worker.popen.send_signal(signal.SIGCONT)
        worker.says("restarted after it was stuck")
        assert is_gone(frozen)
        wait_for(lambda: renewals("probe", env=env).returncode == 0, "the probe to pass")
    assert not list(tmp_path.glob("renewals-heartbeat-*"))


def test_up_replaces_an_api_that_has_stopped_answering(world, tmp_path):
    world.configure(lease=4, concurrency=1, billing_concurrency=1)
    spins = """
import itertools, worker.processes.web as web
create = web.create_web
def create_web(*arguments):
    api = create(*arguments)
    api.get("/spin")(lambda: sum(itertools.count()))  # It never lets go of the interpreter.
    return api
web.create_web = create_web"""
    env = world.environment() | {"RENEWALS_DATA_DIR": str(tmp_path)}
    with running(sys.executable, "-c", QUICKLY + spins + MAIN, "up", *ANY_PORTS, env=env) as stack:
        stack.says("renewal-worker is up")
        url = dotenv_values(tmp_path / "env")["RENEWALS_API_URL"]
        assert not answers(f"{url}/spin")
        stack.says("api was stuck and was restarted")
        wait_for(lambda: answers(f"{url}/livez"), "the new API")


def test_a_lane_on_its_own_outlives_a_long_scan_and_exits_when_one_hangs(world):
    world.configure(lease=2, scan_interval=0.2)
    scan = """
import time, sqlalchemy, tasks.renewing.scan
def scan(services, until_tick):
    for _ in range(10):
        services.transact(lambda work: work.db.execute(sqlalchemy.text("SELECT pg_sleep(0.4)")))
    print("Still here.", flush=True)
    time.sleep(600)
tasks.renewing.scan.scan = scan"""
    lane = [sys.executable, "-c", QUICKLY + scan + MAIN, "worker", "--queue", "ticks"]
    with running(*lane, env=world.environment(), warm=True) as worker:
        celery_app(world.services.settings, timeout=5).send_task("renewals.scan", queue="ticks")
        worker.says("Still here.")
        worker.says("stuck for a lease")
        assert worker.popen.wait(30) == 1


def test_beat_goes_on_after_the_clock_is_set_back_an_hour(world):
    world.configure(scan_interval=0.1)
    step_back = """
import datetime, itertools, celery
hours, now = itertools.count(), celery.Celery.now
celery.Celery.now = lambda app: now(app) - datetime.timedelta(hours=next(hours))"""
    with running(
        sys.executable, "-c", step_back + MAIN, "beat", env=world.environment(), warm=True
    ):
        wait_for(lambda: world.redis.llen(Queue.TICKS) >= 3, "three ticks")
