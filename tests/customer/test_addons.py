from fastapi.testclient import TestClient

from domain.catalog.terms import Picks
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
    assert "2 x Plagiarism check: 10.00 EUR" in page
