import re
from functools import partial

import pytest
from fastapi.testclient import TestClient

from domain import commands
from domain.commands.update import Details
from tests.customer.conftest import link
from tests.support.billing import declines, is_down, pays
from tests.support.web import web_of
from tests.support.world import CATALOG


@pytest.fixture
def browser(world, declined):
    with TestClient(web_of(world)) as client:
        yield client


def form_of(browser, address, button):
    """As the page has it now. One that waits has no button, but is still sent."""
    forms = browser.get(address).text.split("<form")
    shown = [re.search('name="shown" value="(.*?)"', f)[1] for f in forms if f'id="{button}"' in f]
    return {"do": button, "shown": "".join(shown)}


def press(browser, address, button):
    return browser.post(address, data=form_of(browser, address, button))


def test_a_double_tap_acts_once_and_shows_no_refusal(world, declined, browser):
    address = link(world, declined)
    world.billing.usually = declines(retryable=False)
    for button in ("try-again", "cancel", "keep"):
        form = form_of(browser, address, button)
        assert browser.post(address, data=form).status_code == 200
        world.run()
        before = world.ledger(declined), len(world.billing.calls)
        again = browser.post(address, data=form)
        world.run()
        assert (again.status_code, 'role="alert"' in again.text) == (200, False)
        assert (world.ledger(declined), len(world.billing.calls)) == before


def test_a_cancel_whose_date_has_moved_asks_again(world, browser):
    entitlement = world.grant(starts="2026-01-06", owner="cus-2", email="bo@example.com")
    world.at("2026-02-05T23:00")
    address = link(world, entitlement)
    form = form_of(browser, address, "cancel")
    world.run("2026-02-06")
    asked = browser.post(address, data=form).text
    assert "nothing was done" in asked and "access ends on 6 March 2026" in asked
    assert "is cancelled" not in asked


def test_coming_back_with_a_payment_under_way_is_one_charge(world, declined, browser):
    address = link(world, declined)
    world.billing.usually = is_down
    press(browser, address, "try-again")
    world.run()
    page = press(browser, address, "cancel").text
    assert "29.00\xa0EUR, once: a payment under way counts" in page and "charged now" not in page
    under_way = world.billing.calls[-1]
    world.billing.usually = pays
    press(browser, address, "keep")
    world.run("2026-02-06")
    assert world.billing.calls[-1].document == under_way.document
    assert world.sql("SELECT count(*) FROM charges WHERE state = 'Paid'") == [(1,)]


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
    assert "again after 00:00 (UTC) on 6 February 2026" in answers[-1].text
    declined_try = "again at 00:00 (UTC) on 5 February 2026, and the payment was declined."
    assert declined_try not in answers[0].text  # Billing had not answered yet.
    assert declined_try in browser.get(address).text
    assert len(world.billing.calls) == 1 + 3


def test_an_expired_customer_comes_back_only_at_the_cost_shown(world, declined, browser):
    address = link(world, declined)
    world.run("2026-02-20")
    assert "Coming back costs 29.00\xa0EUR, charged now." in browser.get(address).text
    form = form_of(browser, address, "try-again")
    world.apply(CATALOG.replace("29.00", "19.00"))
    assert "nothing was done" in browser.post(address, data=form).text
    world.apply(CATALOG)
    assert press(browser, address, "nonsense").status_code == 409
    assert world.run() == []
    assert "We are renewing" in press(browser, address, "try-again").text
    world.run()
    assert world.periods(declined) == [("2026-02-20", "2026-03-20")]

    assert "your access ends on 20 March 2026" in press(browser, address, "cancel").text
    assert "renews on 20 March 2026 for 29.00\xa0EUR" in press(browser, address, "keep").text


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
