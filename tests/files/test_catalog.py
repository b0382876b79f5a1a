from pathlib import Path

import pytest

from domain.catalog import Policy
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
