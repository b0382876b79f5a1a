import io
import re
from decimal import Decimal
from pathlib import Path

import pytest

from domain import commands
from domain.catalog.currencies import price_warning
from domain.catalog.differences import differences, value_text
from domain.catalog.plans import Limit, Plan, Policy, Price
from tests.support.billing import declines
from tests.support.processes import ROOT
from worker.files.catalog import read_catalog

EXAMPLE = ROOT / "examples/catalog.toml"
CLEAN = EXAMPLE.read_text().replace("Cloud storage", "Café")


def test_the_example_shows_the_defaults():
    assert read_catalog(EXAMPLE).policies["standard"] == Policy()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding_and_line_end_reads_the_same(encoding):
    Path("catalog").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert read_catalog(Path("catalog")).models["cloud"].name == "Café"


def test_applying_twice_changes_nothing(cli):
    assert cli("catalog", "apply", EXAMPLE).code == 0
    assert cli("catalog", "apply", EXAMPLE).out == "Nothing has changed.\n"


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("grace =", "graec =", "policies.standard.graec: unknown key; did you mean grace?"),
        ('"P7D"', '"7 days"', "policies.standard.grace: '7 days' is not an ISO 8601 duration"),
        ('"P7D"', '"P1M"', "policies.standard.grace: months and years have no fixed length"),
        ('"29.00"', '"29,00"', "plans.pro.price.amount: write a number with a decimal point"),
        ('"EUR"', '"€"', "plans.pro.price.currency: a currency is three capital letters"),
        ('term = "P1M"', 'term = "P0D"', "plans.free.term: a term is at least one second"),
        ('name = "Pro"', "", "plans.pro.name: this key is required"),
        ('model = "cloud"', 'model = "clod"', "plans.free.model: there is no model 'clod'"),
        ('"Pro"', "\u201cPro\u201d", "Use straight quotes"),
    ],
)
def test_a_mistake_names_the_key_and_the_fix_and_changes_nothing(world, cli, right, wrong, message):
    Path("catalog").write_text(CLEAN.replace(right, wrong))
    ran = cli("catalog", "apply", "catalog")
    assert (ran.code, message in ran.err) == (1, True), ran.err
    assert world.sql("SELECT name FROM models") == [("Cloud storage",)]


PRO = """
[plans.pro]
name = "Pro"
model = "cloud"
policy = "standard"
term = "P1M"
price = { amount = "29.00", currency = "EUR" }
limits.exports = { quantity = 100, carry_over = 50 }
"""
DEARER = PRO.replace("29.00", "39.00")
PAGE = (ROOT / "docs/catalog.md").read_text()


@pytest.fixture
def apply(cli):
    def run(catalog, *options):
        Path("catalog").write_text(catalog)
        return cli("catalog", "apply", "catalog", *options)

    return run


@pytest.fixture
def terminal(monkeypatch):
    """Puts a person at standard input, who types `answer`."""

    def sit_down(answer, meanwhile=lambda: None):
        class Terminal(io.StringIO):
            def isatty(self):
                return True

            def readline(self, *_):
                meanwhile()
                return super().readline()

        monkeypatch.setattr("sys.stdin", Terminal(answer))

    return sit_down


def stored_amount(world):
    return world.sql("SELECT document #>> '{price,amount}' FROM plans WHERE key = 'pro'")[0][0]


def test_the_documented_change_prints_the_documented_output(world, apply):
    catalog, output = re.findall(r"```(?:toml|text)\n(.*?)```", PAGE, re.S)
    assert apply(catalog).code == 0
    world.at("2026-01-20")
    world.grant(), world.grant(starts="2026-01-09", owner="cus-2")
    changed = re.sub(r"(grace|carry_over) = .*", "", catalog).replace("29.00", "39.00")
    assert apply(changed).out == output


def test_the_page_has_every_key():
    keys = [key for table in (Policy, Plan, Price, Limit) for key in table.model_fields]
    assert [key for key in keys if f"`{key}`" not in PAGE] == []


def test_keys_that_vanish_or_fall_back_to_a_default_are_shown(apply):
    ran = apply(PRO.partition("price")[0] + '[policies.once]\ngrace = "PT36H"')
    assert ran.out.splitlines() == [
        "policy once: version 2",
        "  auto_renew: false -> true (left out, so the default)",
        "  grace: P7D -> P1DT12H",
        "    Reaches no customer today.",
        "plan pro: changed",
        "  price: 29.00 EUR -> none (left out, so the plan is free)",
        "  limits.exports.quantity: 100 -> none (left out, so removed)",
        "  limits.exports.carry_over: 50 -> none (left out, so removed)",
        "    Reaches no customer today.",
    ]


def test_a_new_table_has_no_key_to_remove(apply):
    said = apply("[policies.new]\n" + PRO.replace("plans.pro", "plans.new")).out
    assert "  pending_grace: none (left out, so the default)" in said
    assert "  limits.exports.refill: none (left out, so the default)" in said
    assert "removed" not in said


def test_the_same_value_written_another_way_is_no_change(apply):
    same = PRO.replace('"29.00"', "29") + '[policies.standard]\ngrace = "P1W"'
    assert apply(same).out == "Nothing has changed.\n"


@pytest.mark.parametrize("wait", ["PT0S", "PT0.000001S", "PT30S", "PT1H10M", "P7D", "P1DT1.5S"])
def test_a_wait_is_shown_as_one_would_write_it(wait):
    (difference,) = differences(Policy(), Policy(decline_waits=[wait]))
    assert value_text(difference.new) == f"[{wait}]"


def test_a_new_price_reaches_each_customer_when_the_output_says(world, billing, apply):
    world.at("2026-01-20")
    declined, upcoming, suspended, leaving, revoked = (
        world.grant(starts=f"2026-01-{day:02}", owner=f"cus-{day}") for day in (5, 9, 7, 8, 6)
    )
    world.grant("yearly")
    world.change(suspended, commands.suspend)
    world.change(revoked, commands.revoke)
    world.cancel(leaving)
    billing.will(declines())
    world.run("2026-02-05")
    assert world.status(declined) == "PastDue"

    assert apply(DEARER.replace('"Pro"', '"Pro+"')).out.splitlines() == [
        "plan pro: changed",
        '  name: "Pro" -> "Pro+"',
        "    Reaches 4 customers at once.",
        "  price: 29.00 EUR -> 39.00 EUR",
        "    Reaches 1 customer at their next renewal (the first is at 2026-02-09T00:00:00Z).",
        "    Reaches 1 customer after the bill already drawn up, which stays.",
        "    Reaches 1 customer now suspended, at the next bill drawn up.",
        "    Does not reach 1 customer with no renewal scheduled, unless renewed by hand.",
    ]
    world.run("2026-02-09")
    paid = {bill["EntitlementId"]: bill["Amount"] for bill in billing.charges.values()}
    assert paid[str(upcoming)] == "39.00"


def test_turning_auto_renew_off_leaves_one_last_renewal_and_says_so(world, apply):
    world.at("2026-01-20")
    entitlement = world.grant()
    ran = apply("[policies.standard]\nauto_renew = false")
    assert "still runs under the old policy, and is the last." in ran.out
    world.run("2026-02-05"), world.run("2026-03-05")
    assert world.periods(entitlement) == [("2026-02-05", "2026-03-05")]


def test_a_dry_run_shows_the_same_and_neither_asks_nor_applies(world, apply, terminal):
    terminal("")
    preview = apply(DEARER, "--dry-run")
    assert (preview.code, stored_amount(world)) == (0, "29.00")
    assert preview.out == apply(DEARER, "-y").out + "This was a dry run: nothing was applied.\n"
    assert stored_amount(world) == "39.00"


@pytest.mark.parametrize(
    ("catalog", "asks"),
    [
        (DEARER, True),
        (PRO.replace("EUR", "USD"), True),
        (PRO.partition("price")[0], True),
        (PRO.replace("P1M", "P1Y"), True),
        (PRO.replace("standard", "once"), True),
        ("[policies.once]", True),
        (PRO.replace("standard", "each"), False),
        (PRO.replace("100", "200"), False),
        (PRO.replace("plans.pro", "plans.team"), False),
    ],
)
def test_a_terminal_is_asked_about_price_term_and_auto_renew(apply, terminal, catalog, asks):
    terminal("n\n")
    ran = apply(catalog)
    applied = apply(catalog, "--dry-run").out == "Nothing has changed.\n"
    assert ("Apply it?" in ran.err, ran.code, applied) == (asks, int(asks), not asks)


def test_it_asks_again_if_a_customer_has_joined_meanwhile(world, apply, terminal):
    joins = [world.grant]
    terminal("y\ny\n", meanwhile=lambda: joins and joins.pop()())
    ran = apply(DEARER)
    assert (ran.code, stored_amount(world), ran.err.count("Apply it?")) == (0, "39.00", 2)


def test_a_yes_applies_nothing_if_what_was_shown_no_longer_holds(world, apply, terminal):
    terminal("y\n", meanwhile=lambda: world.apply(PRO.replace("29.00", "49.00")))
    ran = apply(DEARER)
    assert (ran.code, stored_amount(world)) == (1, "49.00")
    assert "no longer holds" in ran.err and "49.00 EUR -> 39.00 EUR" in ran.out


def test_a_corrupt_plan_is_repaired_without_made_up_old_values(world, apply):
    world.sql("UPDATE plans SET document = '{}' WHERE key = 'pro'")
    lines = apply(PRO).out.splitlines()
    assert "cannot be read" in lines[1] and "  price: 29.00 EUR" in lines
    assert stored_amount(world) == "29.00"


def test_a_doubtful_price_is_applied_with_a_warning(world, apply):
    ran = apply(PRO.replace("29.00", "9.999"))
    assert (ran.code, stored_amount(world)) == (0, "9.999")
    assert ran.err.startswith("warning: plans.pro.price: 9.999 EUR is finer")


@pytest.mark.parametrize(
    ("amount", "currency", "warning"),
    [
        ("9.999", "EUR", "smallest unit, 0.01;"),
        ("980.50", "JPY", "smallest unit, 1;"),
        ("29", "EUO", "not a current ISO 4217 currency"),
        ("9.990", "EUR", None),
        ("980.00", "JPY", None),
        ("9.999", "KWD", None),
        ("0.000001", "XAU", None),
    ],
)
def test_a_price_is_held_against_its_currency(amount, currency, warning):
    found = price_warning(Decimal(amount), currency)
    assert warning in found if warning else found is None
