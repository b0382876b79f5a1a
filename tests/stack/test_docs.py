"""The docs are run, or held against the code."""

import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from domain.model.outcomes import FailureCode
from tests.stack.conftest import up
from tests.support.billing import SECRET
from tests.support.processes import ROOT, answers, running, warm_renewals
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

BIN = Path(sys.executable).parent
# What a reader does, in the page's order: run a command, wait for the log, or read the output.
STEP = re.compile(r'^renewals (?!init|up )(.+)$|first terminal prints `(.+?)`|says\s"(.+?)"', re.M)


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.M)
    return [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.servers
def test_the_quick_start_ends_with_the_declined_renewal_paid(tmp_path):
    assert "(../examples/billing_endpoint.py)" in (ROOT / "docs/integrating.md").read_text()
    steps = STEP.findall((ROOT / "docs/quick-start.md").read_text())
    port, folder = free_port(), tmp_path / ".renewals"
    env = {
        "RENEWALS_BILLING_URL": f"http://127.0.0.1:{port}/charge",
        "RENEWALS_BILLING_SECRET": SECRET,
        "RENEWALS_SCAN_INTERVAL": "0.5",
    }

    def run(command):
        ran = warm_renewals(*command.split(), env={"RENEWALS_DATA_DIR": str(folder)})
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    said = run("init")
    endpoint = (BIN / "uvicorn", "billing_endpoint:app", "--port", str(port))
    with running(*endpoint, env=env), up("--sandbox", folder=folder, env=env, warm=True) as stack:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/openapi.json"), "the endpoint")
        for command, logged, shown in steps:
            if command:
                said = run(command)
            elif logged:
                stack.says(logged)
            else:
                assert shown in said
    assert "Renews on 10 March" in said
    with closing(sqlite3.connect("charges.db")) as book:
        paid = "SELECT owner, amount FROM charges JOIN answers USING (key) WHERE answer LIKE ?"
        payers = sorted(book.execute(paid, ['%"paid"%']))
    assert payers == [("cus-3", "29.00"), ("no-card", "29.00")]  # cus-3 was imported, and fell due.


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


def test_a_setting_can_be_pasted_into_a_file_that_keeps_quotes_and_comments():
    pages = [ROOT / "README.md", ROOT / "examples/catalog.toml", *ROOT.glob("docs/*.md")]
    pages += ROOT.glob("examples/*/README.md")
    text = "\n".join(page.read_text() for page in pages)
    values = re.findall(r"(?:^#? *(?:export )?|`)RENEWALS_\w+=([^`\n]*)", text, re.M)
    assert values
    assert [each for each in values if re.search(r"""^["']|\s#""", each)] == []
