from fastapi.testclient import TestClient

from tests.customer.conftest import link
from tests.customer.test_page import form_of, press
from tests.renewing.test_fallback import WITH_FALLBACK
from tests.support.billing import declines
from tests.support.web import web_of


def test_after_a_fall_back_one_button_buys_the_old_terms_at_the_price_shown(world, declined):
    world.apply(WITH_FALLBACK)
    address = link(world, declined)
    with TestClient(web_of(world)) as browser:
        assert "you move to the free plan on 12 February" in browser.get(address).text
        world.run("2026-02-20")
        page = browser.get(address).text
        assert "Go back to Pro" in page and "This charges 29.00\xa0EUR now" in page

        outdated = form_of(browser, address, "go-back")
        world.apply(WITH_FALLBACK.replace("29.00", "39.00"))
        assert "nothing was done" in browser.post(address, data=outdated).text

        world.billing.will(declines())
        assert "We are collecting your payment" in press(browser, address, "go-back").text
        world.run()
        assert "the payment was declined" in browser.get(address).text
        world.run("2026-03-01")
        assert (world.status(declined), len(world.billing.calls)) == ("Active", 2)

        form = form_of(browser, address, "go-back")
        for _ in range(2):
            assert browser.post(address, data=form).status_code == 200
            world.run()
        assert "renews on 1 April 2026 for 39.00\xa0EUR" in browser.get(address).text
        assert len(world.billing.charges) == 1


def test_a_cancel_in_grace_says_that_the_fall_back_is_at_once(world, declined):
    world.apply(WITH_FALLBACK)
    address = link(world, declined)
    with TestClient(web_of(world)) as browser:
        assert "you move to the free plan at once" in browser.get(address).text
        press(browser, address, "cancel")
        assert world.subscription(declined).entitlement.plan_key == "free"
        assert "your access ends on 5 March" in browser.get(address).text
