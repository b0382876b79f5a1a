import httpx
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.console.test_in_a_browser import BROWSER, QUIET
from tests.customer.conftest import link
from tests.support.billing import running_billing
from tests.support.web import serving_web

PHONE = {"width": 360, "height": 740}

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")


def test_a_declined_customer_pays_on_a_phone_without_javascript(world, declined, tmp_path):
    address = link(world, declined)
    with running_billing() as shop:  # Any server will do as the payment page.
        world.configure(mail_from="Acme <billing@acme.example>", payment_page_url=shop.url)
        with serving_web(world) as url, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
            for scheme in ("dark", "light"):  # axe itself needs JavaScript.
                page = browser.new_page(viewport=PHONE, color_scheme=scheme)
                page.goto(url + address)
                page.get_by_text("Cancel", exact=True).click()
                assert Axe().run(page).response["violations"] == []
            expect(page.get_by_role("main")).to_have_css("display", "grid")
            assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
            page.screenshot(path=tmp_path / "page.png")

            page = browser.new_page(viewport=PHONE, java_script_enabled=False)
            page.goto(url + address)
            with page.expect_request(shop.url) as leaving:
                page.get_by_role("button", name="Update payment method").click()
            assert not leaving.value.headers.get("referer")

            page = browser.new_page(viewport=PHONE, java_script_enabled=False)
            page.goto(url + address)
            page.get_by_role("button", name="Try again").click()
            expect(page.get_by_role("status")).to_contain_text("We are renewing")
            world.run()
            expect(page.get_by_role("status")).to_contain_text("renews on 5 March 2026")
            browser.close()

            _, token = world.do(create_token, "olga", Role.OPERATOR)
            headers = {"Authorization": f"Bearer {token}"}
            metrics = httpx.get(f"{url}/metrics", headers=headers, trust_env=False).text
    assert 'route="/customer/{token}"' in metrics
    assert address not in metrics
