import os
import subprocess
import sys
from pathlib import Path

import pytest

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.api.conftest import refusal
from tests.support.processes import ROOT
from worker.api import gate


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
def test_no_number_crashes_an_entry_or_takes_a_minute_or_2_gb(world):
    subscription = world.grant()
    renewal = world.operation(subscription).id
    world.run("2026-02-05")
    _, token = world.do(create_token, "olga", Role.OPERATOR)
    command = [
        sys.executable,
        "-m",
        "tests.api.number_fuzz",
        token,
        str(subscription),
        str(renewal),
    ]
    env = os.environ | world.environment() | {"PYTHONPATH": str(ROOT), "MALLOC_ARENA_MAX": "2"}
    ran = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr[-3000:]
    reached = set(Path("reached").read_text().splitlines())
    assert {"/entitlements Seats", "/entitlements Price", "/access?Quantity"} <= reached


def test_a_body_is_not_parsed_without_a_token(api, monkeypatch):
    parsed = []
    monkeypatch.setattr(gate, "_parse", parsed.append)
    del api.headers["Authorization"]
    for method, path in [("POST", "/entitlements"), ("POST", "/consume"), ("GET", "/access")]:
        for body in (b'{"Seats": 2}', iter([b'{"Seats": 2}'])):
            assert api.request(method, path, content=body).status_code == 401
    assert parsed == []


def test_a_long_number_is_refused_by_name_but_digits_as_text_are_not(api, world):
    world.at("2026-01-06")
    grant = '{"PlanId": "pro", "Owner": {"EntityInstanceId": "%s"}, "Seats": %s, "Other": 1e308}'
    answer = api.post("/entitlements", content=grant % ("ann", "9" * 5000))
    assert refusal(answer) == (400, "invalid", "Seats")
    assert "at most 100 digits" in answer.text
    assert api.post("/entitlements", content=grant % ("9" * 200, "2.0e0")).status_code == 200
