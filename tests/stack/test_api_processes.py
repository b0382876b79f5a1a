"""`renewals api` with several processes."""

import os
import re
import signal
import sys

import httpx
import pytest

from tests.support.processes import RENEWALS, answers, is_gone, renewals, running
from tests.support.waiting import wait_for
from worker.stack.cores import usable_cores
from worker.stack.ports import free_port

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere it is one process.")


def test_processes_share_the_port_and_the_counts_and_a_dead_one_is_replaced(world, tmp_path):
    port, env = free_port(), world.environment() | {"TMPDIR": str(tmp_path)}
    url, command = f"http://127.0.0.1:{port}", ("api", "--port", str(port), "--processes", "2")
    answered = 0

    def both_have_counted():
        nonlocal answered
        answered += answers(f"{url}/livez")
        return len(list(tmp_path.glob("renewals-api-*/*"))) == 2

    def counted():
        text = httpx.get(f"{url}/metrics", trust_env=False).text
        return float(re.search(r'_count{[^}]*route="/livez"[^}]*} (\S+)', text)[1])

    with running(RENEWALS, *command, env=env) as api:
        wait_for(both_have_counted, "an answer from each")
        wait_for(lambda: counted() == answered, "the sum")
        assert "is busy" in renewals(*command, env=env).stderr
        api.descendants()[0].kill()
        api.says("restarted after it died")
        assert counted() == answered
        children = api.descendants()
        assert (len(children), api.stop(signal.SIGINT)) == (2, 0)
        assert all(map(is_gone, children))
        assert not list(tmp_path.glob("renewals-api-*"))


@pytest.mark.parametrize(
    ("limit", "cores"),
    [("max 100000", 3), ("50000 100000", 1), ("150000 100000", 2), ("800000 100000", 3)],
)
def test_cores_are_those_that_the_affinity_and_the_container_allow(
    limit, cores, tmp_path, monkeypatch
):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 2, 5})
    assert usable_cores(tmp_path / "cpu.max") == 3
    (tmp_path / "cpu.max").write_text(f"{limit}\n")
    assert usable_cores(tmp_path / "cpu.max") == cores
