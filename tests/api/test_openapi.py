import re
import subprocess
import sys
from pathlib import Path

from jsonschema import FormatChecker, validate

from domain.model.states import SENT_EVENT_TYPES
from tests.support import billing as it
from tests.support.payments import PACK
from tests.support.web import serving_web

LOW = """
[plans.metered]
name = "Metered"
model = "cloud"
policy = "standard"
term = "P1M"
limits.exports = { quantity = 10, low = 5 }
"""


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
    with serving_web(world) as url:
        run = subprocess.run(
            [
                *(Path(sys.executable).with_name("st"), "run", f"{url}/openapi.json"),
                *("--header", f"Authorization: {api.headers['Authorization']}", "--checks", checks),
                *("--seed", "1", "--max-examples", "25"),
                *("--phases", "fuzzing"),
                *("--exclude-path-regex", "/sandbox/"),  # They would delete the rows above.
            ],
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stdout[-8000:]


def test_the_webhooks_describe_every_body_that_is_sent(api, world):
    document = api.app.openapi()
    with it.running_billing() as host:
        world.configure(events_url=host.url, event_types="all")
        world.apply('[policies.standard]\nremind_before = ["P7D"]')
        world.at("2026-01-05")
        entitlement = world.grant(billing_customer_id="cus_9")
        world.billing.will(it.declines(retryable=False))
        for day in ("01", "05", "12"):
            world.run(f"2026-02-{day}")
        world.retry(entitlement)
        world.run()
        world.apply(PACK)
        for verb, wanted in (("buy", {"Pack": "small"}), ("upgrade", {"Seats": 2})):
            world.billing.will(it.declines())
            for _ in ("declined", "paid"):
                bill = api.data("POST", f"/entitlements/{entitlement}/{verb}", wanted)
                world.run()
        api.data("POST", f"/renewal-operations/{bill['RenewalOperationId']}/record-refund", {})
        api.data("POST", f"/entitlements/{entitlement}/cancel", {})
        world.run("2026-03-10")
        world.apply('[models.cloud]\nname = "Cloud storage"\nfallback = "free"')
        world.grant("trial", starts="2026-03-10", owner="cus-2")
        world.apply('[policies.standard]\npending_grace = "P14D"')
        world.grant(starts="2026-03-10", owner="cus-3", pays_by_invoice=True, bill_now=True)
        world.run("2026-03-25")
        world.apply(LOW)
        metered = world.grant("metered", starts="2026-03-25", owner="cus-4")
        use = {"LimitKey": "exports", "Quantity": 6, "IdempotencyKey": "k"}
        api.data("POST", f"/entitlements/{metered}/quantity/consume", use)
        world.run()
    sent = [("billing", call) for call in world.billing.calls]
    sent += [(call.document["type"], call) for call in host.calls]
    assert {name for name, _ in sent} == set(document["webhooks"]) == {"billing", *SENT_EVENT_TYPES}

    for schema in document["components"]["schemas"].values():
        schema.setdefault("additionalProperties", False)  # So that an undescribed field fails.

    def check(body, described):
        schema = described["content"]["application/json"]["schema"]
        whole = schema | {"components": document["components"]}
        validate(body, whole, format_checker=FormatChecker())

    for name, call in sent:
        webhook = document["webhooks"][name]["post"]
        check(call.document, webhook["requestBody"])
        assert [each for each in webhook["parameters"] if each["name"] not in call.headers] == []
    for answer in world.billing.decisions.values():
        check(answer, document["webhooks"]["billing"]["post"]["responses"]["200"])


def test_every_example_of_a_request_is_accepted(api, world):
    world.at("2026-01-05")
    answers = []
    for path, operations in api.app.openapi()["paths"].items():
        body = operations.get("post", {}).get("requestBody")
        if example := body and body["content"]["application/json"].get("example"):
            url = f"http://test{path}".replace("{id}", str(world.grant()))
            answers.append(api.post(url, json=example).json())
    assert len(answers) >= 6
    assert [each for each in answers if each["Errors"] or each["Warnings"]] == []
