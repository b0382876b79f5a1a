"""The processes' connections fit into what PostgreSQL allows, or `doctor` says so."""

import math
import os
from contextlib import ExitStack

import yaml

from persistence.connection.database import POOL_SIZE, open_engine
from tasks.operating.installation import too_few_connections
from tasks.runtime.settings import Settings
from tests.support.processes import ROOT
from worker.doctor import examine
from worker.processes import lanes

WITH_MAIL = Settings(smtp_url="smtp://127.0.0.1", mail_from="shop@example.com")
FOR_SUPERUSERS = 3


def held(monkeypatch, name, cores):
    monkeypatch.setattr(lanes, "usable_cores", lambda: cores)
    processes = {"worker": lanes.worker_processes(WITH_MAIL), "api": lanes.api_processes()}
    return POOL_SIZE * processes[name]


def test_the_shipped_files_fit_on_a_large_machine(monkeypatch):
    worker, api = held(monkeypatch, "worker", 64), held(monkeypatch, "api", 64)
    assert worker + api <= 100 - FOR_SUPERUSERS  # Under systemd.

    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    allowed = int(compose["services"]["postgres"]["command"][-1].removeprefix("max_connections="))
    assert 4 * worker + api <= allowed - FOR_SUPERUSERS

    total = POOL_SIZE  # For the job that migrates.
    _migrate, _beat, *ours, _service = yaml.safe_load_all(
        (ROOT / "deploy/kubernetes.yml").read_text()
    )
    for each in ours:
        (container,) = each["spec"]["template"]["spec"]["containers"]
        cores = math.ceil(float(container["resources"]["limits"]["cpu"]))
        total += each["spec"]["replicas"] * held(monkeypatch, container["name"], cores)
    assert total <= 100 - FOR_SUPERUSERS


def test_doctor_warns_of_settings_that_cannot_fit(world):
    def warnings(concurrency):
        world.configure(concurrency=concurrency)
        (found,) = (each for each in examine(world.services.settings) if each.topic == "Database")
        assert found.problems == []
        return " ".join(found.warnings)

    assert warnings(2) == ""
    assert "max_connections leaves them 97" in warnings(20)


def test_processes_on_other_machines_count_though_each_holds_only_one_so_far(world, monkeypatch):
    url = world.services.settings.database_url.get_secret_value()
    with ExitStack() as others:

        def connect_as(pid):
            with monkeypatch.context() as patch:
                patch.setattr(os, "getpid", lambda: pid)
                others.callback((engine := open_engine(url)).dispose)
                engine.connect().close()

        for number in range(19):
            connect_as(-number)
        connect_as(0)  # A second connection of the same process.
        assert too_few_connections(world.services, 1) == []
        connect_as(-19)
        (warning,) = too_few_connections(world.services, 1)
    assert warning.startswith("The 20 processes that are connected can hold 100 ")
