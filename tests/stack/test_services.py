"""The parts, each as a process of its own."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from threading import Event

import yaml

from tasks.renewing.scan import scan
from tasks.runtime.settings import Settings
from tests.support import billing as it
from tests.support.processes import RENEWALS, ROOT, answers, renewals, running
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

BIN = Path(sys.executable).parent
COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text())["services"]


def test_the_compose_file_follows_the_specification_and_publishes_no_server():
    schema = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE]
    assert subprocess.run(schema).returncode == 0
    published = {name: each["ports"] for name, each in SERVICES.items() if "ports" in each}
    assert published == {"api": ["127.0.0.1:8000:8000"], "flower": ["127.0.0.1:5555:5555"]}


def test_the_compose_commands_renew_and_pass_their_health_checks(world, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(BIN), prepend=":")
    world.configure(scan_interval=0.2, flower_password="a-password")
    passed_on = SERVICES["worker"]["environment"]
    env = {name: value for name, value in world.environment().items() if name in passed_on}
    env["TMPDIR"] = str(tmp_path)  # So that the probe sees no other test's heartbeats.
    local = {"0.0.0.0": "127.0.0.1", "8000": str(free_port()), "5555": str(free_port())}

    def here(words):
        return [re.sub(r"0\.0\.0\.0|8000|5555", lambda m: local[m[0]], each) for each in words]

    def is_healthy(service):
        _, *argv = here(service["healthcheck"]["test"])
        return subprocess.run(argv, env=os.environ | env, capture_output=True).returncode == 0

    ours = {name: each for name, each in SERVICES.items() if "build" in each}
    assert renewals(*ours.pop("migrate")["command"], env=env).returncode == 0
    assert not is_healthy(ours["worker"])
    free, priced = world.grant("free"), world.grant("pro")
    world.at("2026-02-05")
    with ExitStack() as stack:
        for service in ours.values():
            stack.enter_context(running(RENEWALS, *here(service["command"]), env=env))
        wait_for(lambda: world.periods(free) and world.periods(priced), "both renewals")
        for name in ("worker", "beat", "api", "flower"):
            wait_for(lambda name=name: is_healthy(ours[name]), f"{name} to be healthy")


def test_compose_passes_on_every_setting_and_the_proxy_and_certificate_variables():
    ours = {f"RENEWALS_{name.upper()}" for name in Settings.model_fields} - {"RENEWALS_DATA_DIR"}
    others = {"FORWARDED_ALLOW_IPS", "SSL_CERT_FILE", "HTTPS_PROXY", "https_proxy", "NO_PROXY"}
    assert ours | others <= set(SERVICES["worker"]["environment"])


def test_after_sigterm_a_paced_worker_starts_no_call_and_hands_the_rest_back(world):
    world.configure(billing_rate=0.1)
    for _ in range(20):
        world.grant()
    world.at("2026-02-05")
    scan(world.services)
    with running(
        RENEWALS, "worker", "--queue", "billing", env=world.environment(), warm=True
    ) as worker:
        wait_for(lambda: world.billing.charges, "the first call")
        assert worker.stop() == 0
    assert len(world.billing.calls) == 1
    world.configure(billing_rate=None)
    world.run()
    assert len(world.billing.charges) == 20


def test_plain_celery_works_too(world):
    world.configure(scan_interval=0.2)
    entitlement, env, port = world.grant(), world.environment(), free_port()
    world.at("2026-02-05")
    celery = (BIN / "celery", "-A", "worker")
    with (
        running(*celery, "worker", "--concurrency=1", env=env),
        running(*celery, "beat", env=env),
        running(*celery, "flower", "--address=127.0.0.1", f"--port={port}", env=env),
    ):
        wait_for(lambda: world.periods(entitlement), "the renewal")
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/healthcheck"), "Flower")
    assert list(Path().iterdir()) == []  # No schedule file that could become corrupt.


def test_stuck_billing_holds_up_nothing_else_and_sigterm_lets_its_call_finish(world):
    world.configure(scan_interval=0.2, billing_concurrency=1, concurrency=1)
    released = Event()
    world.billing.usually = it.first(released.wait)
    priced, env = [world.grant("pro") for _ in range(3)], world.environment()
    free = world.grant("free", "2026-01-06")
    world.at("2026-02-05")
    with (
        running(RENEWALS, "worker", env=env, warm=True) as worker,
        running(RENEWALS, "beat", env=env, warm=True),
    ):
        wait_for(lambda: world.billing.calls, "the call")
        world.at("2026-02-06")
        wait_for(lambda: world.periods(free), "the free renewal")

        worker.popen.send_signal(signal.SIGTERM)
        worker.says("Warm shutdown", times=3)
        released.set()
        assert worker.popen.wait(60) == 0
    assert sum(len(world.periods(each)) for each in priced) == len(world.billing.calls) >= 1
