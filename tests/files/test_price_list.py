"""A change to currencies, add-ons, packs and discounts, and whom it reaches."""

from pathlib import Path

import pytest

from domain.catalog.terms import Picks
from domain.commands.change import TermsChange
from domain.errors import Conflict
from tasks.commands.entitlements import new_terms
from tests.support.processes import ROOT

EXAMPLE = (ROOT / "examples/price_list.toml").read_text()
NEXT = "at their next renewal (the first is at 2026-02-05T00:00:00Z)."
SCAN = (("scan", 1),)


@pytest.fixture
def apply(world, cli):
    """Three customers pay in EUR, of whom one has the add-on and one will. One pays in USD."""
    world.at("2026-01-20")
    world.apply(EXAMPLE)
    world.grant(owner="plain")
    world.grant(owner="scans", picks=Picks("EUR", SCAN, "launch"))
    world.grant(owner="dollars", picks=Picks("USD"))
    world.change(
        world.grant(owner="will"), world.do(new_terms, TermsChange(picks=Picks(None, SCAN)))
    )

    def run(*replacements):
        text = EXAMPLE
        for old, new in replacements:
            text = text.replace(old, new)
        Path("catalog").write_text(text)
        return cli("catalog", "apply", "catalog", "--dry-run")

    return run


def test_a_dry_run_counts_only_those_whom_a_key_reaches(apply):
    amounts = [('"30.00"', '"31.00"'), ('"33.00"', '"34.00"'), ('"5.00"', '"7.00"')]
    ran = apply(*amounts, ("= 20", "= 25"), ('"8.00"', '"9.00"'), ("percent = 30", "percent = 20"))
    assert ran.out.splitlines()[:-1] == [
        "plan pro: changed",
        "  price: 30.00 EUR -> 31.00 EUR",
        f"    Reaches 3 customers {NEXT}",
        "  prices.USD: 33.00 -> 34.00",
        f"    Reaches 1 customer {NEXT}",
        "  addons.scan.price: 5.00 EUR -> 7.00 EUR",
        "    Reaches only those who add it from now on. The old price is kept by 2 customers.",
        "  addons.scan.limits.scans.quantity: 20 -> 25",
        f"    Reaches 2 customers {NEXT}",
        "pack small: changed",
        "  price: 8.00 EUR -> 9.00 EUR",
        "    Reaches only those who get the pack from now on.",
        "discount launch: changed",
        "  percent: 30 -> 20",
        "    Reaches only those who get the discount from now on.",
    ]


def test_what_is_in_use_cannot_be_dropped(apply):
    ran = apply(('prices = { USD = "33.00" }', ""), ("addons.scan", "addons.check"))
    assert ran.code
    assert "plans.pro.addons.scan: 2 customers have chosen it" in ran.err
    assert "plans.pro.prices.USD: 1 customer has chosen it" in ran.err


def test_what_is_shown_can_be_applied_and_changes_nothing(world, cli):
    world.apply(EXAMPLE)
    shown = cli("catalog", "show").out
    Path("catalog").write_text(shown)
    assert "[packs.small]" in shown and "[discounts.launch]" in shown
    assert cli("catalog", "apply", "catalog").out == "Nothing has changed.\n"


def test_a_closed_discount_is_given_no_more_and_stays_with_those_who_have_it(world):
    world.at("2026-01-20")
    world.apply(EXAMPLE)
    world.grant(owner="early", picks=Picks(discount="launch"))
    world.apply(EXAMPLE + "closed = true\n")
    with pytest.raises(Conflict, match="no longer given"):
        world.grant(owner="late", picks=Picks(discount="launch"))
    world.run("2026-02-05")
    assert [bill["Amount"] for bill in world.billing.charges.values()] == ["21.00"]
