"""What we write goes through a spreadsheet and comes back the same."""

import csv
import io
import random
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from persistence.lists.ledger import LedgerFilter
from persistence.lists.money_moved import PaymentFilter
from tests.rules.customer import Customer
from worker.files.cells import meant, vouched_for
from worker.files.exports import as_csv, ledger_csv
from worker.files.money_moved import payments_csv
from worker.files.moving_out import not_carried


def cells(text, delimiter=","):
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    return [cell for row in rows for cell in row]


@pytest.mark.parametrize("id", ["00124", "1234567890123456789", "12e3", "1.10"])
def test_an_id_that_a_spreadsheet_would_change_is_written_as_text(id):
    assert as_csv([[vouched_for(id), vouched_for("124")]]) == f"'{id},124\r\n"
    assert meant(f"'{id}")[0] == id


def test_any_text_comes_back_and_is_no_formula_whatever_separates():
    luck = random.Random(1)
    letters = "a01;,\t\n'\" =@\ufffd"
    texts = ["".join(luck.choices(letters, k=luck.randint(1, 6))) for _ in range(5000)]
    for text in ["Bo;=6*7;", *texts]:
        written = as_csv([["s2", vouched_for(text), "x"]])
        assert meant(cells(written)[1])[0] == text
        for delimiter in ",;\t":
            assert not any(each.startswith(("=", "@")) for each in cells(written, delimiter)), text


def test_an_export_warns_of_bought_credits_but_not_of_the_allowance():
    subscription = Customer().subscription
    assert list(not_carried(subscription)) == []
    key, balance = next(iter(subscription.balances.items()))
    balance.balance, balance.lasting_left = balance.balance + 50, Decimal(20)
    assert list(not_carried(subscription)) == [f"its bought credits are not carried: 50 {key}"]


def test_an_id_keeps_its_zeros_in_each_file_and_imports_as_itself(world, cli):
    world.grant(owner="007", external_reference="00124", owner_name="Bo;=6*7;")
    world.run("2026-02-05")
    assert cli("export", "out.csv").code == 0
    assert "Imported 0 subscriptions; 1 already there" in cli("import", "out.csv").out
    for chunks in (
        [Path("out.csv").read_text()],
        ledger_csv(world.services, LedgerFilter()),
        payments_csv(world.services, PaymentFilter(), ZoneInfo("UTC")),
    ):
        assert ",'007,\"Bo;'=6*7;\"," in "".join(chunks)
