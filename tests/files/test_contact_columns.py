from pathlib import Path

import pytest

STORED = "SELECT owner_id, email, payment_method_id FROM entitlements ORDER BY number"


@pytest.fixture
def load(world, cli):
    world.at("2027-01-10")

    def run(columns, *rows, flags=()):
        lines = [f"r{n},pro,2026-06-15,{row}" for n, row in enumerate(rows)]
        Path("file").write_text("\n".join([f"ExternalReference,Plan,StartsAt,{columns}", *lines]))
        return cli("import", "file", *flags)

    return run


def test_the_email_and_the_payment_method_are_imported_and_exported(world, cli, load):
    load("Owner,E-mail,payment_method_id", "c,+ann@example.com,pm_1")
    assert world.sql(STORED) == [("c", "+ann@example.com", "pm_1")]
    exported = cli("export").out
    header, row = exported.splitlines()
    assert ",PaymentMethodId,Email," in header and ",pm_1,'+ann@example.com," in row
    Path("file").write_text(exported)
    assert "warning" not in cli("import", "file").err
    assert "Email is '+ann@example.com' here" in load("Owner,Email", "c,bo@example.com").err


def test_a_bad_cell_gives_a_warning_and_the_row_is_imported(world, load):
    bad = ("ann,pm 1", "#N/A,NULL", f"{'a' * 200}@example.com,1E+15", "a\ufffd@example.com,#REF!")
    ran = load("Owner,Email,PaymentMethodId", "c,,", *(f"c,{cells}" for cells in bad))
    assert world.sql(STORED) == [("c", None, None)] * 5
    assert ran.err.count("the row is taken without it") == 7


def test_an_email_column_that_is_there_twice_is_not_read(world, load):
    ran = load("Owner,Email,E-mail", "c,ann@example.com,bo@example.com")
    assert world.sql(STORED) == [("c", None, None)]
    assert "Email is there twice" in ran.err


def test_an_email_column_may_be_the_owners_id(world, load):
    assert "--column Owner=Email" in load("Email", "ann@example.com").err
    load("Email", "ann@example.com", flags=("--column", "Owner=Email"))
    assert world.sql(STORED) == [("ann@example.com", "ann@example.com", None)]
