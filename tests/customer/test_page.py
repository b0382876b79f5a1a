from functools import partial

import pytest
from fastapi.testclient import TestClient

from domain import commands
from domain.commands.update import Details
from tests.customer.conftest import link
from tests.support.billing import declines, is_down
from tests.support.web import web_of


@pytest.fixture
def browser(world, declined):
    with TestClient(web_of(world)) as client:
        yield client


def press(browser, address, button, cost="29.00 EUR"):
    return browser.post(address, data={"do": button, "cost": cost})


def test_a_get_changes_nothing_and_the_fourth_try_of_a_day_is_refused(world, declined, browser):
    address, entries = link(world, declined), world.ledger(declined)
    page = browser.get(address, params={"do": "cancel"})
    assert "If it stays unpaid, your access ends on 12 February 2026." in page.text
    assert "<b>" not in page.text and "You tried again" not in page.text
    assert page.headers["Referrer-Policy"] == "no-referrer"
    assert world.ledger(declined) == entries

    world.billing.usually = declines(retryable=False)
    answers = []
    for _ in range(4):
        answers.append(press(browser, address, "try-again"))
        world.run()
    assert [each.status_code for each in answers] == [200, 200, 200, 409]
    assert "again after 00:00 UTC on 6 February 2026" in answers[-1].text
    declined_try = "You tried again at 00:00 UTC on 5 February 2026, and the payment was declined."
    assert declined_try not in answers[0].text  # Billing had not answered yet.
    assert declined_try in browser.get(address).text
    assert len(world.billing.calls) == 1 + 3


def test_an_expired_customer_comes_back_only_at_the_cost_shown(world, declined, browser):
    address = link(world, declined)
    world.run("2026-02-20")
    assert "Coming back costs 29.00 EUR, charged now." in browser.get(address).text
    assert "amount has changed" in press(browser, address, "try-again", "19.00 EUR").text
    assert press(browser, address, "nonsense").status_code == 409
    assert world.run() == []
    assert "We are renewing" in press(browser, address, "try-again").text
    world.run()
    assert world.periods(declined) == [("2026-02-20", "2026-03-20")]

    assert "your access ends on 20 March 2026" in press(browser, address, "cancel").text
    assert "renews on 20 March 2026 for 29.00 EUR" in press(browser, address, "keep").text


def test_a_cancel_warns_of_an_unanswered_bill_and_leaves_no_dead_end(world, declined, browser):
    address = link(world, declined)
    world.billing.usually = is_down
    press(browser, address, "try-again")
    world.run()
    assert "ends at once. A payment under way may still be taken." in browser.get(address).text
    assert "contact us" not in press(browser, address, "cancel").text
    world.run("2026-03-20")
    assert "To come back, please contact us." in browser.get(address).text


def test_no_button_lifts_a_suspension(world, declined, browser):
    address = link(world, declined)
    world.change(declined, commands.suspend)
    buttons = ("try-again", "payment-method", "cancel", "keep")
    assert [press(browser, address, each).status_code for each in buttons] == [409, 409, 200, 409]
    assert world.status(declined) == "Suspended"


def test_a_link_dies_when_cut_or_mistyped_after_60_days_and_with_the_address(
    world, declined, browser
):
    address = link(world, declined)
    mistyped = address[:-1] + ("B" if address.endswith("A") else "A")
    for wrong in (mistyped, address[:-5], f"{address}/more", "/customer/é", "/customer/"):
        page = browser.get(wrong)
        assert (page.status_code, "This link no longer works" in page.text) == (404, True)
    assert press(browser, mistyped, "cancel").status_code == 404

    world.at("2026-04-05T23:59")
    assert browser.get(address).status_code == 200
    world.at("2026-04-06")
    assert browser.get(address).status_code == 404

    address = link(world, declined)
    assert browser.get(address).status_code == 200
    world.change(declined, partial(commands.update, details=Details(email="bo@example.com")))
    assert browser.get(address).status_code == 404
