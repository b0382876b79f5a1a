"""Sends odd numbers to each place where numbers enter. `test_numbers.py` runs it under a cap."""

import json
import random
import re
import resource
import sys
from functools import cache
from pathlib import Path

from fastapi.testclient import TestClient
from typer.testing import CliRunner

from domain.errors import Refusal
from worker.api.answers import WORKSPACE
from worker.cli import commands
from worker.processes.web import create_web
from worker.wiring import services

TOKEN, SUBSCRIPTION, PAID_RENEWAL = sys.argv[1:]
HOLE = "<number>"
chance = random.Random(1)
# What each required name takes, so that a request gets as far as its number.
SENSIBLE = {
    "PlanId": "pro",
    "OwnerId": "cus-1",
    "Owner": {"EntityInstanceId": "bob"},
    "Resource": {"EntityInstanceId": "site"},
    "LimitKey": "exports",
    "Quantity": 1,
    "Amount": 1,
    "Currency": "EUR",
    "ConsumeLedgerEntryId": SUBSCRIPTION,
}
CATALOG = """
[policies.p]
[models.m]
name = "M"
[plans.odd]
name = "Odd"
model = "m"
policy = "p"
term = "P1M"
"""
ROW = "ExternalReference,Owner,Plan,StartsAt,{}\nb,bob,pro,2026-02-01,{}"
FLAGS = [
    f"entitlements consume {SUBSCRIPTION} exports -- {HOLE}",
    f"entitlements adjust {SUBSCRIPTION} exports -- {HOLE}",
    f"entitlements grant bob --plan pro --price={HOLE}_EUR",
    f"entitlements grant bob --plan pro --seats={HOLE}",
    f"entitlements upgrade {SUBSCRIPTION} --seats 9 --reference r --paid={HOLE}",
    f"operations record-refund {PAID_RENEWAL} --amount={HOLE}",
]
FILES = [
    *(
        ("catalog apply odd.toml", CATALOG + line)
        for number in (HOLE, f'"{HOLE}"')
        for line in (
            f'price = {{ amount = {number}, currency = "EUR" }}',
            f"limits.a = {{ quantity = {number} }}",
            f"limits.a = {{ quantity = 1, carry_over = {number} }}",
        )
    ),
    *(
        ("import --dry-run odd.csv", ROW.format(names, cells))
        for names, cells in [
            ("Amount,Currency", f"{HOLE},EUR"),
            ("Total,Currency", f"{HOLE},EUR"),
            ("Seats", HOLE),
        ]
    ),
    (
        "reconcile odd.csv",
        "EntitlementId,PeriodStartsAtUtc,PeriodEndsAtUtc,Currency,Amount\n"
        f"{SUBSCRIPTION},2026-02-05,2026-03-05,EUR,{HOLE}",
    ),
]


def numbers():
    """Each with whether it is past the bound."""
    many = chance.choice([101, 4301, 16_384, 20_000])
    exponent = chance.choice([101, 309, 999_999, 10**18 - 1, 10**30])
    past = [f"9{'0' * many}", f"0.{'0' * many}", f"1e-{exponent}", f"0e{exponent}", "-1e999999999"]
    within = ["0e100", "0e-100", "1e100", "-1e-100", "9" * 100, "NaN", "Infinity"]
    within += [f"1.{'0' * 99}", f"1.{'0' * 98}1"]
    for number in ("1e999999999", f"1.{'0' * 16_384}", *chance.sample(past, 2)):
        yield number, True
    for number in chance.sample(within, 2):
        yield number, False


def bodies(schema, components):
    """One for each number in `schema`, with the hole in its place."""
    if "$ref" in schema:
        schema = components[schema["$ref"].rpartition("/")[2]]
    if schema.get("type") in ("integer", "number"):
        yield HOLE
    for each in schema.get("anyOf", []):
        yield from bodies(each, components)
    if "items" in schema:
        yield from ([body] for body in bodies(schema["items"], components))
    required = {name: SENSIBLE.get(name) for name in schema.get("required", [])}
    for name, each in schema.get("properties", {}).items():
        yield from (required | {name: body} for body in bodies(each, components))


def check(answer, past, where):
    assert answer.status_code in ((400,) if past else (200, 400, 404, 409)), (where, answer.text)


def fuzz_the_api(client):
    document = client.app.openapi()
    components = document["components"]["schemas"]
    for route, methods in document["paths"].items():
        path = route.replace("{id}", PAID_RENEWAL if "/renewal-op" in route else SUBSCRIPTION)
        asked = {"OwnerId": "cus-1", "LimitKey": "exports"} if route.endswith("/access") else {}
        for parameter in methods.get("get", {}).get("parameters", []):
            if any(bodies(parameter["schema"], components)):
                for number, past in numbers():
                    answer = client.get(path, params=asked | {parameter["name"]: number})
                    check(answer, past, (route, parameter["name"], number[:30]))
                yield f"{route.removeprefix(WORKSPACE)}?{parameter['name']}"
        content = methods.get("post", {}).get("requestBody", {}).get("content", {})
        for body in bodies(content.get("application/json", {}).get("schema", {}), components):
            for number, past in numbers():
                spelled = chance.choice([number, number, f'"{number}"'])
                answer = client.post(path, content=json.dumps(body).replace(f'"{HOLE}"', spelled))
                check(answer, past, (route, body, spelled[:30]))
            yield f"{route.removeprefix(WORKSPACE)} {[*body][-1]}"


def fuzz_the_console(client):
    page = client.post("/sign-in", data={"token": TOKEN})
    form = {"csrf": re.search(r'name="csrf" value="(\w+)"', page.text)[1], "LimitKey": "exports"}
    form |= {"PlanId": "pro", "EntityInstanceId": "bob", "ExternalReference": "form"}
    for path, name, others in [
        ("/entitlements/new", "Seats", {}),
        ("/entitlements/new", "Amount", {"Currency": "EUR"}),
        (f"/entitlements/{SUBSCRIPTION}/adjust", "Quantity", {}),
        (f"/entitlements/{SUBSCRIPTION}/upgrade", "AmountPaid", {"Seats": "8"}),
    ]:
        for number, past in numbers():
            answer = client.post(path, data=form | others | {name: number})
            check(answer, past, (path, name, number[:30]))


def fuzz_the_commands():
    commands.commands_of = cache(commands.commands_of)  # Or each call would build them anew.
    for command, content in [*((each, None) for each in FLAGS), *FILES]:
        for number, past in [("1", False), *numbers()]:
            words = [word.replace("_", " ").replace(HOLE, number) for word in command.split()]
            if content:
                Path(words[-1]).write_text(content.replace(HOLE, number))
            ran = CliRunner().invoke(commands.app, words)
            where = (command, content, number[:30], ran.output[-300:], ran.exception)
            assert isinstance(ran.exception, Refusal | SystemExit | None), where
            assert ran.exit_code or not past, where
            if number == "1":  # Or the command may be failing for some other reason.
                was_read = "upgrade costs" in str(ran.exception) or "1.00 EUR" in ran.output
                assert ran.exit_code == 0 or was_read, where


resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000, 2_000_000_000))
with TestClient(create_web(services()), headers={"Authorization": f"Bearer {TOKEN}"}) as web:
    Path("reached").write_text("\n".join(fuzz_the_api(web)))
    fuzz_the_console(web)
fuzz_the_commands()
