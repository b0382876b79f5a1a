"""What a file says of a customer is read, or the import says that it is not."""

import pytest

from tests.files import test_real_shapes
from tests.files.test_real_shapes import DATA, bills, row, suggested

load = test_real_shapes.load

STRIPE = ("stripe-taxed.csv", "--plan", "price_pro=pro", "--ignore-column", "Tax Percent")
EMAILS = "SELECT email FROM entitlements ORDER BY number"


def test_a_second_import_fills_in_the_addresses_that_the_first_counted_as_missing(world, load):
    world.sql("UPDATE installation SET mail_is_on = true")
    assert "get no mail: 2." in load(*STRIPE, "--ignore-column", "Customer Email").err
    assert "Would fill in an empty name, address or locale of 2." in load(*STRIPE, "--dry-run").out
    assert world.sql(EMAILS) == [(None,), (None,)]
    assert "warning" not in load(*STRIPE).err
    assert world.sql(EMAILS) == [("hana@example.com",), ("ilja@example.com",)]
    assert "Filled" not in load(*STRIPE).out


def test_a_row_at_its_plans_price_can_follow_the_catalog(world, load):
    said = load(*STRIPE, "--dry-run", "--plan", "nonsense=free", "--status", "odd=ended").err
    assert "price as their own: 1." in said
    assert "'nonsense', which no row" in said and said.count("which no row") == 2
    assert "--follow-catalog" not in load(*STRIPE, "--follow-catalog").err
    prices = world.sql("SELECT own_price ->> 'amount' FROM entitlements ORDER BY number")
    assert prices == [(None,), ("33.00",)]


def test_a_tax_a_count_or_a_billing_day_stops_the_import(load):
    figures = {"Tax Percent": "19", "VAT": "7.7%", "count": "6", "Day of month": "15"}
    figures |= {"Sales tax": "€5.51", "Instalment status": "late"}
    harmless = {"Tax": "0.00", "Tax ID": "19", "EU VAT": "DE123456789", "Login count": "6"}
    flags = suggested(load(row(**figures, **harmless)))
    assert flags[1::2] == [f"OURS={name}" for name in figures]


def test_the_dry_run_names_each_row_that_may_lose_a_bill(load):
    said = load("instalments.csv", "--dry-run", "--ignore-column", "count").err
    assert "line 2, column EndsAt: it is a billing day, and that day gets no bill" in said
    assert "line 3, column StartsAt: it lies in the future, yet counts as paid until" in said


@pytest.mark.parametrize("status", ["paused", "pausing"])
def test_a_pause_whose_end_has_passed_is_named(load, status):
    passed = load(row(Status=status, ResumesAt="2026-03-01"), "--dry-run").err
    assert "column ResumesAt: it has passed, so nothing is billed until you resume it" in passed
    assert "ResumesAt" not in load(row(Status=status, ResumesAt="2026-05-01"), "--dry-run").err


def test_the_stop_at_a_tax_says_where_the_tax_goes(load):
    assert "Amount must include it" in load(*STRIPE[:3]).err


def test_a_customers_id_is_never_suggested_as_the_reference(load):
    assert "ExternalReference=THEIRS" in suggested(load("kajabi.csv"))


def test_one_more_try_is_enough_for_an_unknown_file(world, load):
    first = load("polar.csv")
    assert "columns are missing: ExternalReference, Plan, Owner, StartsAt." in first.err
    answers = {"THEIRS": "Email", "OURS=Active": "CancelAtPeriodEnd=Active"}
    flags = suggested(first, **answers)
    assert flags[-2:] == ["--plan", "Pro/P1Y=OURS"]
    lines = (DATA / "polar.csv").read_text().splitlines()
    monthly = "\n".join(line for line in lines if "year" not in line)
    assert load(monthly, *flags).code == 0
    assert world.sql(EMAILS) == [(f"{name}@example.com",) for name in ("ines", "jorge", "lev")]


def test_neither_a_subscriber_nor_one_who_left_is_taken_for_a_lifetime_member(load):
    header = "ExternalReference,Plan,Owner,StartsAt,Status,NextRenewal,EndsAt\n"
    paying = load(header + "r1,pro,ann,2026-01-05,active,,never")
    assert (paying.code, "column EndsAt" in paying.err) == (1, True)
    left = load(header + "r1,pro,ann,2026-01-05,cancelled,None,")
    assert (left.code, "with no end" in left.err) == (0, False)


def test_a_lifetime_member_is_left_out_and_listed(world, load):
    answers = {
        "ExternalReference=THEIRS": "ExternalReference=SubscriptionKey",
        "Plan=THEIRS": "Plan=MembershipLevelName",
        "Owner=THEIRS": "Owner=UserLogin",
        "OURS=Expiration": "NextRenewal=Expiration",
        "--column 'OURS=Times": "--ignore-column 'Times",
    }
    ran = load("rcp.csv", *suggested(load("rcp.csv"), **answers))
    assert "left out: line 5, 'e7f1a3c5b9d24680ace13579bdf02468', with no end" in ran.err
    assert list(bills(world).values()) == [["03-12 29.00"], [], []]


@pytest.mark.parametrize("cells", ["gold,c,2026-01-20", "pro,c,0{}/04/2026", "pro,c,day {}"])
def test_a_mistake_is_said_once_with_a_count(load, cells):
    rows = "".join(f"r{number},{cells.format(number)}\n" for number in (1, 2, 3))
    said = load("ExternalReference,Plan,Owner,StartsAt\n" + rows).err
    assert said.count(", column ") == 1 and "(3 rows: lines 2, 3, 4)" in said, said
