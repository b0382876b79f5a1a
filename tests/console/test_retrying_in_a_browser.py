# ruff: noqa: F811
from playwright.sync_api import expect

from domain.commands.cancel import cancel_renewals
from tests.console.test_in_a_browser import chromium, failures, page, pytestmark  # noqa: F401
from tests.support.billing import declines
from tests.support.failures import billed_next
from tests.support.world import CATALOG


def test_only_those_previewed_are_retried_and_only_once(page, world):
    page.goto("/retry")
    expect(page.get_by_text("116.00 EUR")).to_be_visible()
    late = world.grant(starts="2026-01-04", owner="late")
    world.billing.usually = declines(retryable=False)
    world.run()
    assert world.operation(late).status == "Failed"

    with page.expect_request("**/retry") as sent:
        page.get_by_role("button", name="Re-queue 4").click()
    expect(page.get_by_role("status")).to_contain_text("4 re-queued, 0 refused")
    assert billed_next(world) == ["29.00"] * 4

    again = page.request.post("/retry", data=sent.value.post_data)
    assert "4 re-queued</strong>, 0 refused" in again.text()
    assert billed_next(world) == []
    page.get_by_role("link", name="See how they turned out").click()
    expect(page.get_by_role("status")).to_have_text("0 renewed, 4 failed again.", timeout=20_000)
    expect(page.locator(".notice.ok")).to_have_count(0)


def test_a_ticked_option_or_a_new_price_asks_again(page, world):
    world.apply(CATALOG.replace("29.00", "35.00"))
    page.goto("/retry?FailureCode=card_expired")
    page.get_by_label("Draw the bills up again").check()
    page.get_by_role("button", name="Re-queue 1").click()
    expect(page.get_by_role("alert")).to_contain_text("nothing was done yet")
    expect(page.get_by_text("It would bill 35.00 EUR")).to_be_visible()

    world.apply(CATALOG.replace("29.00", "39.00"))
    page.get_by_role("button", name="Re-queue 1").click()
    expect(page.get_by_role("status")).to_contain_text("0 re-queued, 1 refused")
    assert billed_next(world) == []
    page.get_by_role("link", name="Preview what is left").click()
    expect(page.get_by_text("It would bill 39.00 EUR")).to_be_visible()
    page.get_by_role("button", name="Re-queue 1").click()
    expect(page.get_by_role("status")).to_contain_text("1 re-queued")
    assert billed_next(world) == ["39.00"]


def test_the_outcome_counts_the_missed_periods_and_no_later_one(page, world):
    world.grant("each", "2025-09-01", owner="behind")
    world.run()
    page.goto("/retry?FailureCode=too_far_behind")
    expect(page.get_by_text("It would bill 25.00 USD")).to_be_visible()
    page.get_by_role("button", name="Re-queue 1").click()
    page.get_by_role("link", name="See how they turned out").click()
    assert billed_next(world) == ["5.00"] * 5
    world.run("2026-03-01")
    page.goto(page.url)
    expect(page.get_by_role("cell", name="25.00 USD")).to_be_visible()
    page.get_by_role("link", name="5", exact=True).click()
    expect(page.get_by_role("heading", name="5 operations")).to_be_visible()


def test_a_filter_keeps_its_tab_and_only_what_can_be_retried_is_offered(page, world, failures):
    page.goto("/operations")
    page.get_by_role("button", name="Filter").click()
    expect(page.get_by_role("link", name="Need an operator")).to_have_attribute(
        "aria-current", "true"
    )
    page.get_by_role("link", name="Retry all").click()
    expect(page.get_by_role("button", name="Re-queue 1")).to_be_visible()

    world.change(failures[1], cancel_renewals)
    page.goto("/statements")
    expect(page.get_by_label("Tick Shop 3")).to_be_enabled()
    expect(page.locator("input:enabled").and_(page.get_by_label("Tick Shop 2"))).to_have_count(0)


def test_a_single_retry_that_fails_again_is_not_green(page, world, failures):
    operation = world.operation(failures[0]).id
    world.retry(failures[0])
    world.billing.will(declines())
    world.run()
    page.goto(f"/operations/{operation}?done=retried")
    expect(page.get_by_role("status")).to_contain_text("Failed")
    expect(page.locator(".notice.ok")).to_have_count(0)
