# ruff: noqa: F811
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.console.test_in_a_browser import chromium, failures, page, pytestmark  # noqa: F401
from tests.support import billing


def test_axe_passes_on_undelivered_events(page, world):
    with billing.running_billing() as host:
        host.usually = billing.answers(422, b"No such account")
        world.configure(events_url=host.url)
        world.grant(owner="ann", owner_name="Ann Lee")
        world.run("2026-02-05")
    page.goto("/events?Search=Ann+Lee")
    expect(page.get_by_role("cell", name="No such account")).to_be_visible()
    page.get_by_text("Show", exact=True).click()
    assert Axe().run(page).response["violations"] == []
