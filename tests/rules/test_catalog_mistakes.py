"""A mistake in a price list is refused, and the message names the key."""

from dataclasses import replace
from pathlib import Path

import pytest

from domain.catalog.plans import Catalog
from domain.catalog.references import InUse, check_references
from domain.errors import Invalid
from tests.rules.test_catalog_references import stored
from worker.cli.catalog_toml import as_toml
from worker.files.catalog import read_catalog

EXAMPLE = Path(__file__).parents[2] / "examples/price_list.toml"
ADDON_PRICES = 'price = { amount = "5.00", currency = "EUR" }\nprices = { USD = "6.00" }'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "catalog.toml").write_text(text)
        return read_catalog(tmp_path / "catalog.toml")

    return read


def test_the_example_fits_together_and_can_be_written_back(read):
    catalog = read_catalog(EXAMPLE)
    check_references(stored(Catalog()), catalog)
    assert read(as_toml(catalog)) == catalog


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("percent = 30", "percent = 130", "discounts.launch.percent: .* 100"),
        ("percent = 30", "percent = 0", "discounts.launch.percent: "),
        ("periods = 3", "period = 3", "discounts.launch.period: .*did you mean periods"),
        ('["pro"]', '["por"]', "discounts.launch.plans: there is no plan 'por'"),
        ('["pro"]', '"pro"', r'discounts.launch.plans: .*like \["pro"\]'),
        ('limit = "credits"', 'limit = "coins"', "packs.small.limit: .*one of: credits, scans"),
        ("lasts =", "last =", "packs.small.last: .*did you mean lasts"),
        ('amount = "8.00"', 'amout = "8.00"', "packs.small.price.amout: .*did you mean amount"),
        ('USD = "33.00"', 'usd = "33.00"', "plans.pro.prices.usd: .*capital letters"),
        ('USD = "33.00"', 'EUR = "33.00"', "plans.pro: prices.EUR: price is in EUR already"),
        ("limits.scans", "limit.scans", "plans.pro.addons.scan.limit: .*did you mean limits"),
        ("quantity = 20", "quantity = 20, lo = 1", "scan.limits.scans.lo: .*did you mean low"),
        ("quantity = 20", 'quantity = "unlimited", low = 1', "scan.limits.scans: .*never low"),
        ("quantity = 20", 'quantity = 20, refill = "P1Y"', "scan.limits.scans.refill must fit"),
        ("scans = { ", 'credits = { refill = "never", ', "scan.limits.credits.refill must be"),
        (ADDON_PRICES, 'price = { amount = "5", currency = "GBP" }', "scan is .* in EUR or USD"),
    ],
)
def test_a_mistake_names_its_key(read, old, new, message):
    with pytest.raises(Invalid, match=message):
        check_references(stored(Catalog()), read(EXAMPLE.read_text().replace(old, new)))


@pytest.mark.parametrize(("section", "key"), [("prices", "USD"), ("addons", "scan")])
def test_what_customers_have_chosen_cannot_be_dropped(section, key):
    catalog = read_catalog(EXAMPLE)
    without = Catalog(plans={"pro": catalog.plans["pro"].model_copy(update={section: {}})})
    in_use = replace(stored(catalog), in_use=(InUse("pro", section, key, 2),))

    check_references(stored(catalog), without)
    check_references(in_use, catalog)
    with pytest.raises(Invalid, match=f"plans.pro.{section}.{key}: 2 customers have chosen it"):
        check_references(in_use, without)
