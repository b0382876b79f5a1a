"""Files as people bring them never lead to a bill that their own columns contradict."""

import shlex
from pathlib import Path

import pytest

from domain.reports.forecast import expected_renewals
from tasks.commands.entitlements import every_subscription
from tests.files.test_moving_in import DATA, one_row
from tests.support.world import utc

PRO = ["03-20 29.00"]


@pytest.fixture
def load(world, cli):
    world.at("2026-03-10")

    def run(source, *flags):
        Path("file").write_text(source if "\n" in source else (DATA / source).read_text())
        return cli("import", "file", *flags)

    return run


def bills(world, until="2026-04-09"):
    return {
        each.entitlement.external_reference: [
            f"{bill.at:%m-%d} {bill.amount:.2f}"
            for bill in expected_renewals(each, utc("2026-03-10"), utc(until))
        ]
        for each in every_subscription(world.services)
    }


def suggested(ran, **filled_in):
    """The flags of the command that a stop prints."""
    assert ran.code == 1, ran.err
    command = ran.err.splitlines()[-1]
    for blank, value in filled_in.items():
        command = command.replace(blank, value)
    words = shlex.split(command)
    assert words[:4] == ["renewals", "import", "file", "--dry-run"], ran.err
    return words[4:]


def row(**more):
    return one_row(StartsAt="2026-01-20", **more)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("cents.csv", {"c1": PRO}),
        ("homemade-price.csv", {"h1": ["03-20 9.00"]}),
        ("negated.csv", {"n1": PRO, "n2": []}),
        ("braintree.csv", {"bt1": ["03-20 19.00"], "bt2": []}),
        ("baremetrics.csv", {"bm_1": ["03-20 19.00"]}),
        ("patreon.csv", {"7001": PRO}),
        (row(Total="3800", Seats="2"), {"a": ["03-20 38.00"]}),
    ],
    ids=range(7),
)
def test_the_suggested_command_is_right_as_printed(world, load, source, expected):
    ran = load(source, *suggested(load(source), THEIRS="UserID"))
    assert bills(world) == expected, ran.err


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("describes.csv", ["'Cancellation reason'", "'Refunded'", "'failed_at'", "'Last day'"]),
        ("djstripe.csv", ["'livemode' ('f' on line 3)", "'send_invoice' on line 4"]),
        (row(Progress="2 of 3"), ["'2 of 3'"]),
        (row(Status="active", Stage="churned"), ["'churned'"]),
        (row(Bye="2026-02-01") + "b,pro,d,2026-01-20,\n", ["'Bye'"]),
        (row(Amount="2900.00"), ["--amounts"]),
        (row(Owner="NULL"), ["column Owner"]),
    ],
    ids=range(7),
)
def test_values_that_speak_against_a_bill_stop_the_import(world, load, source, said):
    ran = load(source)
    assert "--ignore-column" not in suggested(ran)
    assert ([it for it in said if it not in ran.err], bills(world)) == ([], {}), ran.err


def test_values_that_only_describe_do_not(world, load):
    describing = {"updated_at": "2026-03-01", "Phone": "2125550100", "free_shipping": "yes"}
    ran = load(row(Refunded="no", livemode="t", **describing))
    assert bills(world) == {"a": PRO}, ran.err


def test_only_stripes_ids_become_billing_customers(world, load):
    load("homemade-price.csv", "--column", "Amount=price")
    flags = "--column Plan=processor_plan --column StartsAt=created_at --column EndsAt=ends_at"
    flags += " --plan price_pro=pro"
    assert "'pause_behavior'" in load("pay-rails.csv", *flags.split()).err
    flags += " --ignore-column pause_behavior --ignore-column pause_starts_at"
    load("pay-rails.csv", *flags.split())
    found = world.sql("SELECT billing_customer_id FROM entitlements ORDER BY 1")
    assert found == [("cus_Abc",), (None,), (None,), (None,)]


def test_a_flag_without_a_false_has_to_be_settled(world, load):
    ran = load("php-false.csv", *suggested(load("php-false.csv"), CHOICE="false"))
    assert "true renews, and false gets no more bills" in ran.err
    assert bills(world) == {"p1": PRO, "p2": []}


def test_two_of_three_payments_leaves_one_bill(world, load):
    flags = suggested(load("authorizenet.tsv"), THEIRS="Name")
    ran = load("authorizenet.tsv", *flags)
    expected = {"801": ["03-20 19.00", "04-20 19.00"], "802": ["03-21 19.00"]}
    assert bills(world, "2026-05-01") == expected, ran.err


def test_nulls_in_optional_cells_are_empty(world, load):
    load("null.csv")
    assert world.sql("SELECT DISTINCT billing_customer_id FROM entitlements") == [(None,)]
    ran = load("cashier-mysql.tsv", *suggested(load("cashier-mysql.tsv"), OURS="pro"))
    expected = {"z1": PRO, "z2": PRO, "1": PRO, "2": [], "4": ["03-18 58.00"]}
    assert bills(world) == expected, ran.err


def test_one_product_is_told_apart_by_its_interval(world, cli, load):
    catalog = (DATA.parents[2] / "examples/catalog.toml").read_text()
    yearly = 'name = "Y"\nmodel = "cloud"\npolicy = "standard"\nterm = "P1Y"\n'
    price = 'price = { amount = "290.00", currency = "EUR" }\n'
    Path("catalog.toml").write_text(f"{catalog}\n[plans.yearly]\n{yearly}{price}")
    assert cli("catalog", "apply", "catalog.toml").code == 0
    flags = suggested(load("whmcs.tsv", "--plan", "3/month=pro", "--plan", "3/year=yearly"))
    ran = load("whmcs.tsv", *flags)
    expected = {"201": ["03-20 29.00", "04-20 29.00"], "203": ["04-22 290.00"], "204": []}
    assert bills(world, "2026-05-01") == expected, ran.err


@pytest.mark.parametrize(("stored", "again"), [("00124", "124"), ("124", "00124")])
def test_an_id_that_differs_only_in_its_zeros_is_no_second_subscription(world, load, stored, again):
    load(row(ExternalReference=stored, Owner="007"))
    assert "but for its zeros" in load(row(ExternalReference=again, Owner="7")).err
    assert list(bills(world)) == [stored]


def test_a_clean_export_with_zeros_imports_again(world, cli, load):
    load(row(ExternalReference="00124", Owner="007"))
    assert load(cli("export").out).code == 0
    assert list(bills(world)) == ["00124"]


def test_the_dry_run_shows_rows_and_prices_in_words(load):
    said = load(row(Amount="9") + "b,pro,d,2026-01-21,290\n", "--dry-run").err
    assert "a: 9.00 EUR on 20 March 2026" in said
    assert "Plan pro: 9.00 to 290.00 EUR for one seat." in said
    assert "warning: line 3, column Amount: 290.00 EUR is about 10 times" in said
