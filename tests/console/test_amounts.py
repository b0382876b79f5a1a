"""Whatever amount is shown, anywhere, is the one that is then charged."""

import json
from decimal import Decimal
from functools import partial
from math import inf
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from domain import commands
from domain.catalog.terms import Money
from domain.commands.change import TermsChange
from domain.model.states import Role
from domain.renewal import timeline
from persistence.subscriptions import schedule
from tasks.commands import entitlements
from tasks.operating.tokens import create_token
from tasks.renewing import scan, sweeps
from tasks.reports.money import takings
from tests.customer.conftest import PUBLIC_URL, link
from tests.support.billing import declines
from tests.support.world import CATALOG, utc
from worker.api.answers import WORKSPACE

RAISED = CATALOG.replace("29.00", "39.00")


@pytest.fixture
def world(world):
    world.configure(public_url=PUBLIC_URL)
    return world


def promising(catalog):
    promise = '[policies.standard]\nprice_notice = "P14D"\nremind_before = ["P1D"]'
    return catalog.replace("[policies.standard]", promise)


def raised_too_late(world, entitlement):
    world.at("2026-01-30")
    world.apply(promising(RAISED))


def raised_in_time(world, entitlement):
    world.apply(promising(RAISED))


def raised_without_a_promise(world, entitlement):
    world.apply(promising(RAISED).replace('price_notice = "P14D"', ""))


def lowered(world, entitlement):
    world.apply(promising(CATALOG.replace("29.00", "19.00")))


def changing_terms(world, entitlement):
    change = TermsChange(seats=3, price=Money(Decimal("7.50"), "EUR"))
    world.change(entitlement, world.do(entitlements.new_terms, change))


def paused_and_raised(world, entitlement):
    world.change(entitlement, partial(commands.pause, until=utc("2026-02-15")))
    raised_too_late(world, entitlement)


def declined_and_raised(world, entitlement):
    world.billing.will(declines())
    world.run("2026-02-05")
    raised_without_a_promise(world, entitlement)


@pytest.mark.parametrize(
    ("standing", "amount"),
    [
        (raised_too_late, "29.00"),
        (raised_in_time, "39.00"),
        (raised_without_a_promise, "39.00"),
        (lowered, "19.00"),
        (changing_terms, "22.50"),
        (paused_and_raised, "39.00"),
        (declined_and_raised, "29.00"),
    ],
)
def test_every_amount_shown_is_the_one_charged(world, browser, form, cli, standing, amount):
    world.apply(promising(CATALOG))
    world.at("2026-01-20")
    entitlement = world.grant()
    standing(world, entitlement)
    operation = world.operation(entitlement).id
    _, token = world.do(create_token, "api", Role.OPERATOR)
    answer = browser.get(
        f"{WORKSPACE}/entitlements/{entitlement}", headers={"Authorization": f"Bearer {token}"}
    )
    coming = answer.json()["Data"]["NextRenewal"]
    pages = (f"/operations/{operation}", "/operations?View=all", link(world, entitlement))
    for page in pages:
        assert amount in browser.get(page).text, page
    assert amount in cli("entitlements", "show", str(entitlement)).out
    lines = json.loads(cli("forecast", "--json").out)["lines"]
    due = world.do(takings).by_currency["EUR"].due
    assert due == sum(Decimal(line["amount"]) for line in lines)
    assert f"{due}" in browser.get("/").text

    world.run()  # The scan wakes those who are owed a notice.
    while not world.billing.charges:
        subscription = world.subscription(entitlement)
        dates = (subscription.entitlement.wake_at, subscription.next_attempt_at)
        world.run(min(filter(None, dates)))
    (charge,) = world.billing.charges.values()
    assert Decimal(charge["Amount"]) == Decimal(amount) == Decimal(lines[0]["amount"])
    assert coming["Amount"] == float(amount)
    if standing is not declined_and_raised:
        reminder = world.subscription(entitlement).entitlement.reminder
        assert reminder.total.amount == Decimal(amount)


def test_a_catalog_change_waits_for_nobody_and_keeps_row_versions(world, monkeypatch):
    monkeypatch.setattr(schedule, "_RESTATED_AT_ONCE", 2)
    world.at("2026-01-20")
    busy, *_ = [world.grant() for _ in range(6)]
    versions = "SELECT row_version FROM entitlements UNION SELECT row_version FROM operations"
    amounts = "SELECT expected #>> '{total,amount}' FROM operations"
    before = set(world.sql(versions))

    def apply_while_one_is_locked(work):
        work.lock_entitlement(busy)
        world.apply(RAISED)

    world.do(apply_while_one_is_locked)
    assert world.sql(amounts).count(("29.00",)) >= 4
    assert world.do(takings).by_currency["EUR"].due == 6 * 39
    world.run()
    assert world.sql(amounts) == [("39.00",)] * 6
    assert set(world.sql(versions)) == before


def test_scans_work_a_new_price_out_once_for_each_customer_whom_it_wakes(world, monkeypatch):
    monkeypatch.setattr(schedule, "_RESTATED_AT_ONCE", 1)
    monkeypatch.setattr(sweeps, "_WOKEN_AT_ONCE", 2)
    world.at("2026-01-20")
    for _ in range(5):
        world.grant()
    world.apply(RAISED.replace("[policies.standard]", '[policies.standard]\nprice_notice = "P7D"'))
    monkeypatch.setattr(timeline, "restate", restate := Mock(wraps=timeline.restate))
    # So that waking runs out of time after each chunk.
    monkeypatch.setattr(sweeps, "time", SimpleNamespace(monotonic=lambda: inf))

    for _ in range(3):
        scan.scan(world.services)

    assert world.sql("SELECT expected #>> '{total,amount}' FROM operations") == [("39.00",)] * 5
    assert restate.call_count == 0
