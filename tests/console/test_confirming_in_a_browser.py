"""What an operator confirms is what is done, and it is done once."""

import pytest
from playwright.sync_api import expect

from tasks.operating import brake
from tests.console import test_in_a_browser as browsing
from tests.support.billing import declines
from tests.support.world import CATALOG

chromium, page, pytestmark = browsing.chromium, browsing.page, browsing.pytestmark


@pytest.fixture
def failures():
    """`page` asks for these, and the tests here need none."""


@pytest.fixture
def customer(world):
    """At 29 EUR a seat, with half of April left."""
    world.at("2026-04-16")
    return world.grant(starts="2026-04-01")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def press_twice(page, name):
    """As in a double click on a slow line: the page gets only the second answer."""

    def send_twice(route):
        assert route.fetch(max_redirects=0).status == 303
        route.continue_()

    page.route(lambda url: "/static/" not in url, send_twice, times=1)
    press(page, name)


def fill(page, customer, action, **fields):
    page.goto(f"/entitlements/{customer}")
    page.locator("summary").get_by_text(action, exact=True).click()
    for name, value in fields.items():
        page.locator(f"details[open] [name={name}]").fill(value)


def test_an_upgrade_bills_what_was_shown_or_asks_again(page, world, customer):
    fill(page, customer, "Upgrade", Seats="3")
    press(page, "Review")
    expect(page.get_by_text("29.00 EUR now")).to_be_visible()
    world.at("2026-04-16T00:50")
    world.billing.will(declines("card_expired"))
    press_twice(page, "Upgrade the subscription")
    expect(page.locator(".notice.warning[role=status]")).to_contain_text("asked for")
    world.run()
    assert [call.document["Amount"] for call in world.billing.calls] == ["29.00"]
    page.reload()
    expect(page.locator(".notice.critical[role=status]")).to_contain_text("not paid")

    world.at("2026-04-21")
    free = world.grant("free", owner="other", starts="2026-04-01")
    fill(page, free, "Upgrade")
    page.locator("details[open] [name=PlanId]").select_option("pro")
    press(page, "Review")
    expect(page.get_by_text("29.00 EUR now")).to_be_visible()
    world.apply(CATALOG.replace("29.00", "39.00"))
    press(page, "Upgrade the subscription")
    expect(page.get_by_role("alert")).to_contain_text("nothing was done")
    expect(page.get_by_text("39.00 EUR now")).to_be_visible()
    assert world.run() == []
    press(page, "Upgrade the subscription")
    expect(page.get_by_role("status")).to_contain_text("asked for")
    world.run()
    assert world.billing.calls[-1].document["Amount"] == "39.00"


def test_a_newer_pause_is_not_lifted(page, world, customer):
    world.do(brake.pause, "olga", "A wrong price")
    page.goto("/billing")
    world.do(brake.resume)
    world.do(brake.pause, "olga", "Billing is down")
    press(page, "Resume billing")
    expect(page.get_by_role("alert")).to_contain_text("has changed")
    assert world.do(brake.current).reason == "Billing is down"
    press_twice(page, "Resume billing")
    page.wait_for_url("/")
    assert world.do(brake.current) is None


def test_a_double_click_acts_once_and_says_done(page, world, customer):
    for _ in range(2):  # The same words in a new form are a new request.
        fill(page, customer, "Record a use", Quantity="5")
        press_twice(page, "Save")
        expect(page.get_by_role("status")).to_have_text("The use is recorded.")
    fill(page, customer, "Adjust a balance", Quantity="20")
    press(page, "Review")
    press_twice(page, "Adjust the balance")
    expect(page.get_by_role("status")).to_have_text("The balance is adjusted.")
    assert world.subscription(customer).limits["exports"].balance == 110

    page.goto("/entitlements/new")
    page.get_by_label("Customer id in your application").fill("new")
    press_twice(page, "Grant access")
    expect(page.get_by_role("status")).to_have_text("Access is granted.")
    assert world.sql("SELECT count(*) FROM entitlements WHERE owner_id = 'new'") == [(1,)]
