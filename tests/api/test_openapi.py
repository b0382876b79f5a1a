import re
import subprocess
import sys
from pathlib import Path

from tests.support.processes import serving_api


def test_the_page_loads_nothing_from_the_internet(api):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', api.get("http://test/docs").text)
    assert len(addresses) >= 2
    assert [api.get(f"http://test{each}").status_code for each in addresses] == [200] * len(
        addresses
    )


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(api, world, failed):
    entitlement = world.grant(starts="2026-02-01")
    (statement,) = world.sql("SELECT id FROM statements")[0]
    real = {
        "renewal-operations": failed.id,
        "entitlements": entitlement,
        "ledger": world.ledger(entitlement)[0].id,
        "statements": statement,
    }
    # Without real ids, nearly every answer would be a 404.
    section = '[[operations]]\ninclude-path-regex = "/{}/.id."\nparameters = {{ id = "{}" }}\n'
    Path("schemathesis.toml").write_text("".join(section.format(*each) for each in real.items()))
    conforming = ("status_code", "content_type", "response_schema")
    checks = ",".join(["not_a_server_error", *(f"{each}_conformance" for each in conforming)])
    world.configure(scan_interval=3600)  # So that /healthz stays at 200.
    with serving_api(world) as url:
        run = subprocess.run(
            [
                *(Path(sys.executable).with_name("st"), "run", f"{url}/openapi.json"),
                *("--header", f"Authorization: {api.headers['Authorization']}", "--checks", checks),
                *("--seed", "1", "--max-examples", "25"),
                *("--phases", "fuzzing"),
            ],
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stdout[-8000:]
