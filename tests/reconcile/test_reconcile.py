import json
from decimal import Decimal
from pathlib import Path
from uuid import uuid4

import pytest

from domain import commands
from tests.support import billing as it

HEADER = "EntitlementId;PeriodStartsAtUtc;PeriodEndsAtUtc;Amount;Currency;Reference"
FEBRUARY, MARCH = ("2026-02-05", "2026-03-05"), ("2026-03-05", "2026-04-05")


def book(*rows):
    lines = [f"{who};{start};{end};{amount};EUR;inv" for who, (start, end), amount in rows]
    Path("book.csv").write_text("\n".join([HEADER, *lines]))
    return "book.csv"


def kinds(ran):
    return sorted((each["EntitlementId"], each["Kind"]) for each in json.loads(ran.out)["Items"])


def test_each_kind_of_difference_is_found_within_the_span(world, cli):
    right, absent, twice, overlap, dearer = (world.grant() for _ in range(5))
    world.run("2026-02-05")
    world.run("2026-03-05")
    world.run("2026-04-05")
    stranger = uuid4()
    file = book(
        *((each, MARCH, "29,00") for each in (right, twice, twice, overlap, stranger)),
        (overlap, ("2026-03-10", "2026-04-10"), 29),
        (dearer, MARCH, "1,234.50"),
    )
    expected = {
        absent: "recorded_not_charged",
        twice: "charged_twice",
        overlap: "charged_twice",
        dearer: "other_amount",
        stranger: "charged_not_recorded",
    }
    for flags in ((), ("--apply",)):
        ran = cli("reconcile", file, "--json", *flags)
        assert ran.code == 1
        assert kinds(ran) == sorted((str(who), kind) for who, kind in expected.items())


def failing(behaviour, until="2026-02-05"):
    def prepare(world, entitlement):
        world.billing.will(*[behaviour] * 20)
        world.run("2026-02-05")
        world.run(until)

    return prepare


def with_a_lapsed_lease(world, entitlement):
    failing(it.answers(500))(world, entitlement)
    world.sql(
        "UPDATE operations SET status = 'Processing', run_at = NULL, lease_until = now(),"
        " attempt_count = attempt_count + 1"
    )


def never_sent(world, entitlement):
    world.configure(billing_url="http://127.0.0.1:1/")
    world.run("2026-02-05")
    assert world.subscription(entitlement).charge.state == "Unsent"


def expired(world, entitlement):
    failing(it.declines(retryable=False), "2026-03-01")(world, entitlement)
    assert world.status(entitlement) == "Expired"


STATES = {
    "pending": lambda world, entitlement: None,
    "dunning": failing(it.declines()),
    "hard decline": failing(it.declines(retryable=False)),
    "unanswered": failing(it.answers(500)),
    "unsent": never_sent,
    "lapsed lease": with_a_lapsed_lease,
    "expired": expired,
    "cancelled": lambda world, entitlement: world.cancel(entitlement),
    "suspended": lambda world, entitlement: world.change(entitlement, commands.suspend),
}


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(
    "periods",
    [[FEBRUARY, MARCH], [("2026-02-09", "2026-03-09"), ("2026-03-09", "2026-04-09")]],
    ids=["on the calendar", "a new start"],
)
def test_missing_payments_buy_their_periods_once(world, cli, state, periods):
    entitlement = world.grant()
    STATES[state](world, entitlement)
    world.at("2026-03-20")
    before = len(world.ledger(entitlement))
    file = book((entitlement, periods[1], 31), (entitlement, periods[0], 29))

    assert cli("reconcile", file, "--apply").code == 0
    ledger = world.ledger(entitlement)
    assert cli("reconcile", file, "--apply").code == 0

    assert world.ledger(entitlement) == ledger
    assert world.periods(entitlement) == periods
    assert world.status(entitlement) == ("Suspended" if state == "suspended" else "Active")
    assert world.operation(entitlement).is_open == (state != "cancelled")
    assert not [
        each for each in ledger[before:] if each.operation == "Expire" and not each.limit_key
    ]
    assert all(each.actor_id.startswith("cli:") for each in ledger[before:])
    assert world.violations() == []


def test_a_book_of_whole_days_keeps_the_calendar(world, cli):
    entitlement = world.grant(starts="2026-01-31T10:30:00.123456")
    world.at("2026-03-02")
    file = book((entitlement, ("28/02/2026", "31/03/2026"), 29))
    assert [cli("reconcile", file, *flags).code for flags in ((), ("--apply",), ())] == [1, 0, 0]
    assert str(world.operation(entitlement).due_at).startswith("2026-03-31 10:30:00.123456")


def test_what_cannot_be_placed_is_listed(world, cli):
    busy, paid = world.grant(), world.grant(starts="2026-01-20")
    world.sql(
        "UPDATE operations SET status = 'Processing', run_at = NULL,"
        " lease_until = now() + interval '1 hour' WHERE entitlement_id = :id",
        id=busy,
    )
    ran = cli(
        "reconcile", book(*((each, FEBRUARY, 29) for each in (busy, paid, uuid4()))), "--apply"
    )
    assert ran.code == 1
    assert all(why in ran.out for why in ("right now", "overlaps", "no such subscription"))
    assert world.periods(busy) == world.periods(paid) == []


@pytest.mark.parametrize("written", ["1,234.50", "1.234,50", "1 234,5", "€1234.50", "1234.5 EUR"])
def test_amounts_are_read_as_people_write_them(cli, written):
    ran = cli("reconcile", book((uuid4(), FEBRUARY, written)), "--json")
    assert Decimal(json.loads(ran.out)["Items"][0]["Amount"]) == Decimal("1234.5")


@pytest.mark.parametrize("written", ["1.234", "-29", "0", "1,2,3", ""])
def test_a_bad_row_is_named_and_nothing_is_recorded(world, cli, written):
    entitlement = world.grant()
    file = book((entitlement, FEBRUARY, 29), (entitlement, MARCH, written))
    ran = cli("reconcile", file, "--apply")
    assert ran.code == 1 and "line 3, column Amount" in ran.err
    assert world.periods(entitlement) == []


def test_it_needs_a_file_or_stripe(cli):
    ran = cli("reconcile")
    assert ran.code == 1 and "RENEWALS_STRIPE_KEY" in ran.err
