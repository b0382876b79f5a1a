"""A price change, and the customers who have a price of their own."""

from decimal import Decimal
from pathlib import Path

import pytest

from domain import commands
from domain.catalog.terms import Money
from domain.commands.change import TermsChange
from tasks.commands import keeping_prices
from tasks.commands.entitlements import new_terms
from tasks.operating import reminder_dates
from tests.files.test_catalog import DEARER, PRO, stored_amount

OWN = Money(Decimal("19.00"), "EUR")


@pytest.fixture
def apply(world, cli):
    world.at("2026-01-20")

    def run(text, *options):
        Path("catalog").write_text(text)
        return cli("catalog", "apply", "catalog", *options)

    return run


def paid(world):
    bills = world.billing.charges.values()
    return {bill["Owner"]["EntityInstanceId"]: bill["Amount"] for bill in bills}


def test_with_kept_prices_old_customers_pay_29_and_new_ones_39(world, apply, monkeypatch):
    monkeypatch.setattr(keeping_prices, "CHUNK", 2)
    old = world.grant(owner="old")
    world.grant(owner="three", seats=3)
    world.grant(owner="own", price=OWN)
    world.change(world.grant("each", owner="joining"), world.do(new_terms, TermsChange("pro")))
    revoked = world.grant(owner="revoked")
    world.change(revoked, commands.revoke)

    preview = apply(DEARER, "--keep-prices", "--dry-run").out.splitlines()
    assert world.subscription(old).entitlement.own_price is None
    assert apply(DEARER, "--keep-prices").out.splitlines() == preview[:-1]
    assert preview[2:-1] == [
        "    The old price is kept by 3 customers, as their own.",
        "    Does not reach 1 customer with a price of their own.",
    ]
    world.grant(owner="new")
    world.run("2026-02-05")
    assert paid(world) == {
        "old": "29.00",
        "three": "87.00",
        "own": "19.00",
        "joining": "29.00",
        "new": "39.00",
    }
    assert [each.reason_code for each in world.ledger(old)].count("price_kept") == 1
    assert world.subscription(revoked).entitlement.own_price is None


@pytest.fixture
def between_chunks(world, monkeypatch):
    """Three customers, one to a transaction. The given step runs once, after the first."""
    for owner in "abc":
        world.grant(owner=owner)
    monkeypatch.setattr(keeping_prices, "CHUNK", 1)
    steps, lock_catalog = [], keeping_prices.stored.lock_catalog

    def interrupted(db):
        if steps and world.sql("SELECT 1 FROM ledger WHERE reason_code = 'price_kept'"):
            steps.pop()()
        lock_catalog(db)

    monkeypatch.setattr(keeping_prices.stored, "lock_catalog", interrupted)
    return steps.append


def test_renewals_and_sign_ups_while_prices_are_kept_pay_the_old_one(world, apply, between_chunks):
    between_chunks(lambda: (world.grant(owner="d"), world.run("2026-02-05")))
    assert apply(DEARER, "--keep-prices").code == 0
    world.run("2026-03-05")
    assert [bill["Amount"] for bill in world.billing.charges.values()] == ["29.00"] * 8
    assert stored_amount(world) == "39.00"


def test_a_stop_halfway_leaves_the_old_price_and_a_second_run_finishes(
    world, apply, between_chunks
):
    between_chunks(lambda: world.apply(PRO + "closed = true"))
    assert "changed the catalog meanwhile" in apply(DEARER, "--keep-prices").err
    assert stored_amount(world) == "29.00"
    assert apply(DEARER, "--keep-prices").code == 0
    world.run("2026-02-05")
    assert paid(world) == dict.fromkeys("abc", "29.00")
    assert world.sql("SELECT count(*) FROM ledger WHERE reason_code = 'price_kept'") == [(3,)]


def test_the_scan_plans_the_notices_of_a_rise_chunk_by_chunk(world, apply, monkeypatch):
    monkeypatch.setattr(reminder_dates, "_CHUNK", 2)
    ids = [world.grant(owner=owner) for owner in "abc"]
    apply(f'{DEARER}\n[policies.standard]\nprice_notice = "P14D"')
    world.run()
    assert [len(world.subscription(each).entitlement.notices) for each in ids] == [1, 1, 1]
    assert world.sql("SELECT key FROM plans WHERE waking_after IS NOT NULL") == []


def test_a_plan_that_was_free_stays_free_for_those_who_had_it(world, apply):
    old = world.grant("free", owner="old")
    assert apply(PRO.replace("plans.pro", "plans.free"), "--keep-prices").code == 0
    world.grant("free", owner="new")
    world.run("2026-02-05")
    assert (paid(world), len(world.periods(old))) == ({"new": "29.00"}, 1)


def test_whoever_has_run_out_keeps_no_price_although_no_scan_has_seen_it(world, apply):
    gone = world.grant()
    world.cancel(gone)
    world.at("2026-02-06")
    assert "Reaches no customer today." in apply(DEARER, "--keep-prices").out
    assert world.subscription(gone).entitlement.own_price is None


@pytest.mark.parametrize("options", [(), ("--dry-run",)])
def test_a_price_is_not_kept_for_a_period_of_another_length(world, apply, options):
    ran = apply(DEARER.replace("P1M", "P1Y"), "--keep-prices", *options)
    assert (ran.code, stored_amount(world)) == (1, "29.00")
    assert "its term changes too" in ran.err


def test_a_new_price_counts_only_those_who_will_pay_it(world, apply):
    world.grant(), world.grant(price=OWN)
    world.change(world.grant(), world.do(new_terms, TermsChange("each")))
    ran = apply(DEARER.replace("P1M", "P1Y"))
    assert ran.out.splitlines()[1:] == [
        '  term: "P1M" -> "P1Y"',
        "    Reaches 2 customers at their next renewal (the first is at 2026-02-05T00:00:00Z).",
        "  price: 29.00 EUR -> 39.00 EUR",
        "    Reaches 1 customer at their next renewal (the first is at 2026-02-05T00:00:00Z).",
        "    Does not reach 1 customer with a price of their own.",
    ]
    assert ran.err.startswith("warning: plans.pro.term: 1 customer with a price of their own")


def test_closing_reaches_new_customers_and_reminders_reach_everyone_at_once(world, apply):
    world.grant()
    policy = '[policies.standard]\nafter_lapse = "keep_anchor"\nremind_before = ["P7D"]'
    assert apply(f"{PRO}closed = true\n{policy}").out.splitlines() == [
        "policy standard: version 2",
        '  after_lapse: "fresh_period" -> "keep_anchor"',
        "  remind_before: [] -> [P7D]",
        "    Reaches 1 customer at once.",
        "plan pro: changed",
        "  closed: false -> true",
        "    Reaches only new customers. Today's go on renewing.",
    ]


@pytest.mark.parametrize("chunk", [1, 250])
def test_no_unannounced_rise_is_kept_when_the_notice_is_dropped_too(
    world, apply, monkeypatch, chunk
):
    monkeypatch.setattr(keeping_prices, "CHUNK", chunk)
    world.apply('[policies.standard]\nprice_notice = "P30D"')
    for owner in "ab":
        world.grant(owner=owner)
    world.apply(DEARER)

    dearest = "[policies.standard]\n" + DEARER.replace("39.00", "49.00")
    assert apply(dearest, "--keep-prices").code == 0
    world.run("2026-02-05")
    assert paid(world) == dict.fromkeys("ab", "29.00")
