"""The list of payments, refunds and chargebacks."""

import csv
import json
from decimal import Decimal
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from domain.model.states import Role
from persistence.lists import money_moved
from persistence.lists.money_moved import Totals
from tests.api.conftest import refusal
from tests.console.test_access import sign_in
from tests.support.billing import declines
from tests.support.world import utc
from worker.files import money_moved as files


@pytest.fixture
def books(api, world):
    """Ann's February bill is paid as March begins. Bob's is paid on time, and part goes back."""
    ann = world.operation(world.grant(owner="ann", owner_name="=Änn", starts="2026-01-25"))
    bob = world.operation(world.grant("each", owner="bob", starts="2026-01-10"))
    world.run("2026-02-10")
    world.billing.will(declines(retryable=False))
    world.run("2026-02-25")
    world.at("2026-03-01")
    api.data("POST", f"/renewal-operations/{ann.id}/record-payment", {"ExternalReference": "t-1"})
    world.at("2026-03-03")
    back = f"/renewal-operations/{bob.id}/record-refund"
    api.data("POST", back, {"Amount": 1, "RefundedAtUtc": "2026-02-20", "ExternalReference": "r-1"})
    api.data("POST", back, {"Amount": 2.5, "Chargeback": True})


def test_money_counts_in_the_month_that_it_moved(world, books):
    def totals(since, until):
        return world.do(lambda work: money_moved.totals(work.db, utc(since), utc(until)))

    assert totals("2026-02-01", "2026-03-01") == {"USD": Totals(5, 1, 0)}
    assert totals("2026-03-01", "2026-04-01") == {
        "EUR": Totals(29, 0, 0),
        "USD": Totals(0, Decimal("2.5"), Decimal("2.5")),
    }


def listed(api, **filters):
    rows = api.data("GET", "/payments", **filters)["Items"]
    return [(row["Kind"], row["NetAmount"]) for row in rows]


def test_filters_and_the_cursor(api, books):
    every = [("Chargeback", -2.5), ("Payment", 29), ("Refund", -1), ("Payment", 5)]
    chargeback, anns, refund, bobs = every
    for filters, expected in [
        ({}, every),
        ({"Month": "2026-02"}, [refund, bobs]),
        ({"Month": "2026-02", "TimeZone": "America/New_York"}, [anns, refund, bobs]),
        ({"Month": "2026-02", "PaidFromUtc": "2026-02-20"}, [refund]),
        ({"PaidToUtc": "2026-02-20"}, [bobs]),
        ({"Kind": "refund"}, [refund]),
        ({"Search": "r-1"}, [chargeback, refund, bobs]),
        *(({name: value}, [anns]) for name, value in [("Currency", "eur"), ("PlanId", "pro")]),
        *(({name: value}, [anns]) for name, value in [("OwnerId", "ann"), ("Search", "t-1")]),
        ({"Search": "änn"}, [anns]),
    ]:
        assert listed(api, **filters) == expected, filters
    first = api.data("GET", "/payments", PageSize=3, After="start")
    assert (first["TotalCount"], listed(api, After=first["Next"])) == (4, [bobs])
    for path in ("/payments", "/payments/export"):
        for field, value in [("Month", "2026-13"), ("TimeZone", "Mars"), ("Kind", "Gift")]:
            assert refusal(api.get(path, params={field: value}))[::2] == (400, field)


def test_an_upgrade_has_its_own_plan_and_a_won_dispute_is_negative(api, world):
    entitlement = world.grant()
    world.run("2026-02-05")
    world.apply(
        '[plans.max]\nname = "Max"\nmodel = "cloud"\npolicy = "standard"\nterm = "P1M"\n'
        'price = { amount = "57.00", currency = "EUR" }\nlimits.exports = { quantity = 200 }'
    )
    world.at("2026-02-19")
    bill = api.data("POST", f"/entitlements/{entitlement}/upgrade", {"PlanId": "max"})
    world.run()
    world.at("2026-02-20")
    lost = f"/renewal-operations/{bill['RenewalOperationId']}/record-refund"
    api.data("POST", lost, {"Chargeback": True})
    world.sql(
        "INSERT INTO refunds SELECT gen_random_uuid(), statement_id, kind, -amount, currency,"
        " '2026-03-02Z', recorded_at, actor_id FROM refunds; UPDATE charges SET refunded = 0"
    )
    world.breaks_the_rules = True  # Only Stripe can say that a dispute was won.
    fields = ("Kind", "Amount", "NetAmount", "EntitlementPlanId", "IsUpgrade")
    assert [[row[name] for name in fields] for row in api.data("GET", "/payments")["Items"]] == [
        ["Chargeback", -14, 14, "max", True],
        ["Chargeback", 14, -14, "max", True],
        ["Payment", 14, 14, "max", True],
        ["Payment", 29, 29, "pro", False],
    ]
    march = world.do(lambda work: money_moved.totals(work.db, utc("2026-03-01"), utc("2026-04-01")))
    assert march == {"EUR": Totals(0, -14, -14)}


def test_the_api_the_console_and_the_cli_give_the_same_rows(api, world, cli, books, monkeypatch):
    monkeypatch.setattr(files, "_ROWS_IN_A_CHUNK", 2)
    month = {"Month": "2026-02", "TimeZone": "America/New_York"}
    file = api.get("/payments/export", params=month).content
    assert file.startswith(b"\xef\xbb\xbf")
    rows = csv.DictReader(file.decode("utf-8-sig").splitlines())
    assert [(row["Day"], row["NetAmount"], row["OwnerName"]) for row in rows] == [
        ("2026-02-09", "5.00", ""),
        ("2026-02-19", "-1.00", ""),
        ("2026-02-28", "29.00", "'=Änn"),
    ]

    flags = ("--month", "2026-02", "--time-zone", "America/New_York")
    cli("payments", "export", "out.csv", *flags)
    assert Path("out.csv").read_bytes() == file
    assert "USD: 5.00 collected, 1.00 refunded, 4.00 net." in cli("payments", "list", *flags).out
    items = json.loads(cli("payments", "list", "--json", *flags).out)["Items"]
    assert items == api.data("GET", "/payments", **month)["Items"]

    with TestClient(api.app) as browser:
        sign_in(world, browser, Role.VIEWER)
        page = browser.get("/payments", params=month).text
        assert all(each in page for each in ("3 rows", "2026-02-28 19:00", ">4.00<", "t-1"))
        assert browser.get("/payments/export", params=month).content == file
        assert "/payments/export?Month=2026-03" in browser.get("/payments").text
        assert browser.get("/payments?Month=May").status_code == 400
