"""The docs are run, or held against the code."""

import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from domain.model.outcomes import FailureCode
from tests.stack.conftest import up
from tests.support.billing import SECRET
from tests.support.processes import ROOT, answers, running
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

BIN = Path(sys.executable).parent
INTEGRATING = (ROOT / "docs/integrating.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", INTEGRATING, re.S)[1]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.servers
def test_the_walk_through_ends_renewed_against_the_documented_endpoint(tmp_path):
    assert "(../examples/billing_endpoint.py)" in INTEGRATING
    port = free_port()
    env = {
        "RENEWALS_BILLING_URL": f"http://127.0.0.1:{port}/charge",
        "RENEWALS_BILLING_SECRET": SECRET,
        "RENEWALS_SCAN_INTERVAL": "0.5",
    }
    endpoint = ("--app-dir", ROOT / "examples", "billing_endpoint:app", "--port", str(port))
    with running(BIN / "uvicorn", *endpoint, env=env), up("--sandbox", folder=tmp_path, env=env):
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/openapi.json"), "the endpoint")
        shell = {"PATH": f"{BIN}:{os.environ['PATH']}", "RENEWALS_DATA_DIR": str(tmp_path)}
        script = ["bash", "-ec", block("bash")]
        said = subprocess.check_output(
            script, cwd=ROOT / "worker/cli/starter", env=shell, text=True, timeout=120
        )
    assert '"ExternalReference":"ticket-7"' in said.splitlines()[-1]
    with closing(sqlite3.connect("charges.db")) as book:
        paid = "SELECT owner, amount FROM charges JOIN answers USING (key) WHERE answer LIKE ?"
        assert book.execute(paid, ['%"paid"%']).fetchall() == [("no-card", "29.00")]


def test_the_runbook_has_every_failure_code_and_alert():
    runbook = (ROOT / "docs/runbook.md").read_text()
    alerts = re.findall(r"alert: (\w+)", (ROOT / "deploy/alerts.yml").read_text())
    assert [name for name in (*FailureCode, *alerts) if f"`{name}`" not in runbook] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_every_link_leads_somewhere(page):
    for path, _, anchor in (
        link.partition("#") for link in re.findall(r"\]\(([^):]+)\)", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists(), target
        if anchor:
            assert anchor in anchors_of(target)
