"""Lots through the API and the database. Their rules are in tests/rules."""

from decimal import Decimal
from functools import partial
from uuid import UUID

import pytest

from domain import commands
from persistence.lists import entitlements
from tasks.commands.entitlements import consume_for_owner
from tests.api.conftest import refusal
from tests.support.world import OPERATOR, utc

PLAN = """
[plans.mixed]
name = "Mixed"
model = "cloud"
policy = "standard"
term = "P3M"
price = { amount = "80.00", currency = "EUR" }
limits.credits = { quantity = 100, refill = "P1M" }
limits.projects = { quantity = 5, refill = "never" }
limits.sso = { quantity = "unlimited" }
"""


@pytest.fixture
def ann(api, world):
    world.apply(PLAN)
    world.at("2026-02-01")
    body = {"PlanId": "mixed", "Owner": {"EntityInstanceId": "ann"}, "BillNow": False}
    return f"/entitlements/{api.data('POST', '/entitlements', body)['Id']}"


def change(api, ann, verb, key, quantity, **more):
    body = {"LimitKey": key, "Quantity": quantity, **more}
    return api.data("POST", f"{ann}/quantity/{verb}", body)["Id"]


def check(api, **query):
    return api.get("/access", params={"OwnerId": "ann", **query}).json()["Data"]


def limits(api, ann):
    return {each["Key"]: each for each in api.data("GET", ann)["Limits"]}


def test_each_kind_of_limit_goes_through_a_paid_renewal(api, world, ann):
    for key, quantity in (("credits", 100), ("projects", 2), ("sso", 7)):
        change(api, ann, "consume", key, quantity)
    assert limits(api, ann)["credits"]["RefillsAtUtc"] == "2026-03-01T00:00:00Z"
    world.at("2026-03-01")  # No scan is needed.
    assert check(api, LimitKey="credits")["Balance"] == 100
    access = check(api, LimitKey="sso", Quantity=999)
    assert access["Allowed"] and access["Unlimited"]

    world.run("2026-05-01")
    shown = {key: (each["Balance"], each["Unlimited"]) for key, each in limits(api, ann).items()}
    assert shown == {"credits": (100, False), "projects": (3, False), "sso": (0, True)}
    assert len(world.billing.charges) == 1
    (plan,) = [each for each in api.data("GET", "/plans")["Items"] if each["Id"] == "mixed"]
    kinds = [(each["Refill"], each["Unlimited"]) for each in plan["Limits"]]
    assert kinds == [("P1M", False), ("never", False), (None, True)]


def test_a_spent_top_up_comes_back_by_a_reversal_and_then_lapses(api, world, ann):
    for day in ("2026-02-20", "2026-09-01"):
        change(api, ann, "adjust", "credits", 30, ExpiresAtUtc=f"{day}T00:00:00Z")
    untouched = "SELECT CAST(xmin AS text) FROM lots WHERE expires_at > '2026-08-01'"
    version = world.sql(untouched)
    consumed = change(api, ann, "consume", "credits", 40)
    assert world.sql(untouched) == version
    api.data("POST", f"{ann}/quantity/reverse", {"ConsumeLedgerEntryId": consumed})
    credits = limits(api, ann)["credits"]
    assert (credits["Expiring"], credits["NextExpiryAtUtc"]) == (60, "2026-02-20T00:00:00Z")

    world.run("2026-02-21")
    assert world.sql("SELECT quantity FROM ledger WHERE reason_code = 'lapsed'") == [(-30,)]
    body = {"LimitKey": "credits", "Quantity": 1, "ExpiresAtUtc": "2026-02-20T00:00:00Z"}
    too_late = api.post(f"{ann}/quantity/adjust", json=body)
    assert "expires_too_early" in refusal(too_late)


def consume_for_ann(api, quantity):
    api.data("POST", "/consume", {"OwnerId": "ann", "LimitKey": "credits", "Quantity": quantity})


def days_read(work, ann, quantity):
    (locked,) = work.subscriptions.lock_to_consume([UUID(ann[-36:])], Decimal(quantity))
    return [lot.expires_at.day for lot in locked.lots["credits"]]


def unspent(world):
    query = "SELECT to_char(expires_at, 'MM-DD'), remaining FROM lots WHERE remaining > 0"
    return sorted(world.sql(query))


def test_a_consume_reads_only_the_lots_that_it_needs(api, world, ann):
    for day in range(10, 16):
        change(api, ann, "adjust", "credits", 5, ExpiresAtUtc=f"2026-02-{day}T00:00:00Z")
    world.at("2026-02-11")  # Two have lapsed, and no scan has seen it.
    assert world.do(days_read, ann, 10) == [12, 13, 14]
    consume_for_ann(api, 10)
    assert unspent(world) == [("02-14", 5), ("02-15", 5)]
    assert world.sql("SELECT wake_at FROM entitlements") == [(utc("2026-02-14"),)]
    consume_for_ann(api, 12)
    assert (unspent(world), check(api, LimitKey="credits")["Balance"]) == ([], 98)
    huge = {"OwnerId": "ann", "LimitKey": "credits", "Quantity": "1e999999"}
    assert "invalid_quantity" in refusal(api.post("/consume", json=huge))


def days_read_by_a_top_up(work, ann, day):
    locked = work.lock_entitlement(UUID(ann[-36:]))
    commands.adjust(locked, OPERATOR, work.now, "credits", Decimal(1), False, utc(f"2026-02-{day}"))
    work.save()
    return [lot.expires_at.day for lot in locked.lots["credits"]]


def test_later_lots_are_read_only_by_a_rule_that_needs_them(api, world, ann):
    for day in range(10, 15):
        change(api, ann, "adjust", "credits", 5, ExpiresAtUtc=f"2026-02-{day}T00:00:00Z")
    shown = world.do(lambda work: entitlements.get(work.db, UUID(ann[-36:])))
    assert [lot.expires_at.day for lot in shown.lots["credits"]] == [10]
    assert world.do(days_read_by_a_top_up, ann, 13) == [10, 13]
    change(api, ann, "adjust", "credits", -5, ExpiresAtUtc="2026-02-10T00:00:00Z")
    assert world.sql("SELECT wake_at FROM entitlements") == [(utc("2026-02-11"),)]
    change(api, ann, "adjust", "credits", -7, Lasting=False)
    assert unspent(world) == [("02-12", 3), ("02-13", 6), ("02-14", 5)]
    world.change(
        UUID(ann[-36:]), partial(commands.adjust, key="credits", quantity=Decimal(-6), lasting=None)
    )
    assert unspent(world) == [("02-12", 3), ("02-13", 5)]


def test_a_consume_that_waited_while_lots_lapsed_spends_the_next(api, world, ann):
    for day in range(10, 14):
        change(api, ann, "adjust", "credits", 5, ExpiresAtUtc=f"2026-02-{day}T00:00:00Z")
    world.at("2026-02-10")

    def consume_after_a_wait(work):
        work.subscriptions.now = utc("2026-02-09T23:59:59")  # When its transaction began.
        consume_for_owner(work, "ann", "credits", Decimal(2), OPERATOR)

    world.do(consume_after_a_wait)
    assert unspent(world) == [("02-11", 3), ("02-12", 5), ("02-13", 5)]
    assert world.sql("SELECT wake_at FROM entitlements") == [(utc("2026-02-11"),)]


def test_a_consume_also_reads_a_lot_that_late_use_has_borrowed_from(api, world, ann):
    for day in (2, 3):
        change(api, ann, "adjust", "credits", 50, ExpiresAtUtc=f"2026-09-0{day}T00:00:00Z")
    world.at("2026-05-01T00:10")  # The renewal is late.
    consume_for_ann(api, 110)
    change(api, ann, "adjust", "credits", 50, ExpiresAtUtc="2026-09-01T00:00:00Z")
    assert world.do(days_read, ann, 1) == [1, 2]


def test_the_cli_takes_and_shows_the_same(cli, ann):
    assert cli("entitlements", "adjust", "1", "credits", "30", "--expires", "2026-09-01").code == 0
    shown = cli("entitlements", "show", "1").out
    assert "unlimited" in shown and "2026-09-01" in shown
    catalog = cli("catalog", "show").out
    assert 'quantity = "unlimited"' in catalog and 'refill = "never"' in catalog
