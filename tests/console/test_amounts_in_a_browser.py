from playwright.sync_api import expect

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.console import test_in_a_browser
from tests.console.test_amounts import promising, raised_too_late
from tests.support.web import serving_web
from tests.support.world import CATALOG

chromium, pytestmark = test_in_a_browser.chromium, test_in_a_browser.pytestmark


def test_a_price_raised_too_late_for_its_notice_is_shown_nowhere(world, chromium):
    world.apply(promising(CATALOG))
    world.at("2026-01-20")
    raised_too_late(world, world.grant())
    _, token = world.do(create_token, "olga", Role.OPERATOR)
    with serving_web(world) as url, chromium.new_context(base_url=url) as visit:
        page = visit.new_page()
        for address in (f"/?access_token={token}", "/operations?View=coming"):
            page.goto(address)
            expect(page.get_by_role("main")).to_contain_text("29.00")
            expect(page.get_by_role("main")).not_to_contain_text("39.00")
    world.run("2026-02-05")
    assert [each["Amount"] for each in world.billing.charges.values()] == ["29.00"]
