"""A currency, add-ons, a discount and invoices are asked for and shown alike everywhere."""

import json
from decimal import Decimal
from pathlib import Path

import pytest

from domain.model.states import Role
from renewals_client import Refused, Renewals
from tasks.operating.tokens import create_token
from tests.client.conftest import client, token, wire  # noqa: F401
from tests.console.conftest import browser, form  # noqa: F401
from tests.support.price_list import PRICE_LIST
from tests.support.world import CATALOG

PICKS = {"currency": "USD", "addons": {"scan": 2}, "discount": "launch"}
ANN = {"PlanId": "plus", "Owner": {"EntityInstanceId": "ann"}}


@pytest.fixture(autouse=True)
def _price_list(world):
    world.apply(CATALOG + PRICE_LIST)
    world.at("2026-04-01")


def test_an_application_picks_through_the_client(request, world):
    shop, line = request.getfixturevalue("client"), request.getfixturevalue("wire")
    plus = next(plan for plan in shop.plans() if plan.id == "plus")
    assert (plus.prices, plus.addons[0].prices) == ({"EUR": 30, "USD": 33}, {"EUR": 6, "USD": 7})
    ann = shop.subscribe("ann", "plus", **PICKS, bill_now=True, wait=30)
    assert (ann.currency, ann.addons, ann.discount.periods_left) == ("USD", {"scan": 2}, 2)
    assert (ann.next_renewal.amount, ann.next_renewal.currency) == (Decimal("32.90"), "USD")
    assert shop.upgrade_price("ann", addons={"scan": 3}).amount == Decimal("4.90")
    assert shop.switch("ann", addons={"scan": 3}).subscription.addons == {"scan": 3}
    fewer = shop.switch("ann", addons={})
    assert (fewer.upgraded, fewer.subscription.next_renewal.amount) == (False, Decimal("23.10"))

    with pytest.raises(Refused, match="may not set PaysByInvoice"):
        shop.update("ann", pays_by_invoice=False)
    secret = world.do(create_token, "boss", Role.OPERATOR)[1]
    operator = Renewals("http://test", secret, timeout=60, transport=line)
    assert operator.update("ann", pays_by_invoice=True).pays_by_invoice
    world.run("2026-05-01")
    ((invoice,),) = world.sql("SELECT id FROM operations WHERE status <> 'Completed'")
    assert operator.record_payment(str(invoice), "transfer-1").ends_at.month == 6


def test_a_bad_quantity_is_refused_by_name(api):
    for quantity in (-1, 1.5, True, 10**7, "1e999999999"):
        answer = api.post("/entitlements", json=ANN | {"Addons": {"scan": quantity}})
        assert (answer.status_code, answer.json()["Errors"][0]["Field"]) == (400, "Addons.scan")


def test_the_console_grants_and_changes_them(request):
    pages, signed = request.getfixturevalue("browser"), request.getfixturevalue("form")
    assert 'name="ChosenCurrency"' in pages.get("/entitlements/new").text
    typed = {"ChosenCurrency": "USD", "Addons": "scan=2", "Discount": "launch"}
    who = {"EntityInstanceId": "ann", "PlanId": "plus"}
    page = pages.post("/entitlements/new", data=signed | who | typed)
    assert "32.90 USD" in page.text and "Launch offer (30% off, periods left: 2)" in page.text
    asked = pages.post(f"{page.url.path}/upgrade/confirm", data=signed | {"Addons": "scan=3"})
    assert "to scan=3 at 7.00 USD each" in asked.text
    refused = pages.post(f"{page.url.path}/change/confirm", data=signed | {"Addons": "scan=x"})
    assert "“Add-ons” cannot take" in refused.text


def test_an_application_sets_and_removes_a_locale(client):  # noqa: F811
    assert client.subscribe("ann", "plus", bill_now=False, locale="de").locale == "de"
    assert client.update("ann", email="ann@example.com").locale == "de"
    with pytest.raises(Refused, match="language tag"):
        client.update("ann", locale="German")
    assert client.update("ann", locale="").locale is None


def test_an_export_of_them_imports_to_the_same_bills(world, cli):
    flags = ("--currency=USD", "--addons=scan=2", "--discount=launch", "--pays-by-invoice")
    flags += ("--locale=de_at",)
    cli("entitlements", "grant", "ann", "--plan=plus", "--reference=a", *flags, "--yes")
    header, row = cli("export").out.splitlines()
    assert row.endswith(",scan=2,de-AT,launch,2,true")
    Path("file").write_text("\n".join([header, row, row.replace("a,plus,ann", "b,plus,bo")]))
    assert "b: 32.90 USD on 1 May 2026" in cli("import", "file", "--dry-run").err
    world.apply(PRICE_LIST + "closed = true")
    assert "warning" not in cli("import", "file").err
    ann, bo = (json.loads(cli("entitlements", "show", it, "--json").out) for it in "ab")
    for name in ("Currency", "Addons", "Discount", "PaysByInvoice", "Locale", "NextRenewal"):
        assert ann[name] == bo[name]


def test_an_import_names_each_pick_that_the_catalog_lacks(cli):
    cells = ("scan=x,,,", "fax,,,", ",spring,,", ",,CHF,", ",,,perhaps")
    rows = (f"r{n},plus,c{n},2026-03-15,{each}" for n, each in enumerate(cells))
    header = "ExternalReference,Plan,Owner,StartsAt,Addons,Discount,Currency,PaysByInvoice"
    Path("file").write_text("\n".join([header, *rows]))
    said = cli("import", "file").err
    for cause in ("no add-on 'scan=x'", "no add-on 'fax'", "No discount", "Currency", "'perhaps'"):
        assert cause in said
