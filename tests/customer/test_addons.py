from fastapi.testclient import TestClient

from domain.catalog.terms import Picks
from domain.commands.buy import Buy
from domain.commands.upgrade import UpgradeTo
from tasks.commands import payments
from tasks.commands.self_service import by_the_customer
from tests.customer.conftest import PUBLIC_URL, link
from tests.support.processes import ROOT
from tests.support.web import web_of


def test_the_page_names_the_add_ons_and_what_they_cost(world):
    world.apply((ROOT / "examples/price_list.toml").read_text())
    world.configure(public_url=PUBLIC_URL)
    entitlement = world.grant(picks=Picks(addons=(("scan", 2),)))
    with TestClient(web_of(world)) as browser:
        page = browser.get(link(world, entitlement)).text
    assert "Pro, 2 x Plagiarism check" in page
    assert "2 x Plagiarism check: 10.00\xa0EUR" in page


def test_past_payments_name_packs_and_upgrades_and_nobody_elses(world):
    world.apply((ROOT / "examples/price_list.toml").read_text())
    world.configure(public_url=PUBLIC_URL)
    world.at("2026-01-20")
    entitlement, other = world.grant(), world.grant(owner="cus-2")
    for each in (entitlement, other):
        world.do(payments.buy, each, Buy("small"), by_the_customer())
    world.do(payments.upgrade, entitlement, UpgradeTo(seats=2), by_the_customer())
    world.run()
    with TestClient(web_of(world)) as browser:
        past = browser.get(link(world, entitlement)).text.partition("Past payments")[2]
    assert past.count("<li>") == 2 and "500 credits" in past and "Upgrade to Pro" in past
