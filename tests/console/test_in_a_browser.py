import shutil

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect, sync_playwright

from domain import commands
from domain.model.states import Role
from tasks.operating.tokens import create_token
from tests.support import billing as it
from tests.support.mail import PUBLIC_URL, running_mailbox
from tests.support.web import serving_web, web_of

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# Drawing the address bar's pop-ups for each window takes half of a test. Chromium reads only
# one such list, so the rest repeats Playwright's own, which also keeps it off the network.
FEATURES_OFF = """
    WebUIOmniboxPopup WebUIOmniboxAimPopup
    AimEnabled AvoidCorsURLLoaderRestartOnRedirect AvoidUnnecessaryBeforeUnloadCheckSync
    DestroyProfileOnBrowserClose HttpsFirstBalancedModeAutoEnable HttpsUpgrades LensOverlay
    MediaRouter NetworkTimeServiceQuerying OptimizationHints PaintHolding PreconnectToSearch
    SuppressFullscreenFromUnfocusedView ThirdPartyStoragePartitioning
"""
QUIET = [
    *("--disable-background-networking", "--disable-component-update", "--disable-quic"),
    *("--disable-gpu", f"--disable-features={','.join(FEATURES_OFF.split())}"),
]
HTML = "<img src=x onerror=alert(1)><b>bold</b>"

pytestmark = [
    pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed"),
    pytest.mark.xdist_group("chromium"),
]


@pytest.fixture
def failures(world):
    granted = [world.grant(starts=f"2026-01-0{n}", owner_name=f"Shop {n}") for n in range(1, 5)]
    world.billing.will(
        it.declines("card_expired", retryable=False, message=HTML), *[it.is_down] * 3
    )
    world.run("2026-02-04")
    return granted


@pytest.fixture(scope="module")
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(world, failures, chromium):
    """Signed in by link as an operator. Any breach of the security policy fails the test."""
    _, token = world.do(create_token, "olga", Role.OPERATOR)
    with serving_web(world) as url, chromium.new_context(base_url=url) as visit:
        page, complaints, requests = visit.new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"/?access_token={token}")
        assert page.url == f"{url}/"
        yield page
    assert [each for each in complaints if "Content Security Policy" in each] == []
    assert [each for each in requests if not each.startswith(url)] == []


def results(world):
    return [outcome.result for outcome in world.run()]


def test_from_the_overview_a_whole_outage_is_requeued_in_two_clicks(page, world, failures):
    world.change(failures[1], commands.suspend)
    page.get_by_role("link", name="Retry all billing_http_error").click()
    expect(page.get_by_text("2 would be re-queued and 1 refused")).to_be_visible()
    assert results(world) == []
    page.get_by_role("button", name="Re-queue 2").click()
    expect(page.get_by_role("status")).to_contain_text("2 re-queued, 1 refused")
    expect(page.get_by_text("The subscription is suspended.")).to_be_visible()
    assert results(world) == ["completed"] * 2


def test_one_failure_is_found_and_retried_by_keyboard(page, world):
    page.get_by_role("link", name="Operations").press("Enter")
    page.get_by_label("Search").fill("shop 1")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="1 operation")).to_be_visible()
    page.get_by_role("link", name="Shop 1").press("Enter")
    expect(page.get_by_role("cell", name=HTML)).to_be_visible()
    page.get_by_label("Start the period at").fill("2026-02-03T10:00")
    page.get_by_label("Reference (optional)").fill("T-1")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Retry the renewal").press("Enter")
    expect(page.get_by_role("status")).to_contain_text("Pending")
    assert results(world) == ["completed"]
    expect(page.get_by_role("status")).to_contain_text("Completed", timeout=20_000)
    page.get_by_role("link", name="#1").press("Enter")
    expect(page.get_by_role("cell", name="2026-03-03 10:00:00")).to_be_visible()


def test_a_stale_page_says_that_the_operation_has_changed(page, world, failures):
    page.goto(f"/operations/{world.operation(failures[0]).id}")
    world.retry(failures[0])
    page.get_by_role("button", name="Cancel this renewal").click()
    expect(page.get_by_role("alert")).to_contain_text("has changed")
    assert world.operation(failures[0]).status == "Pending"
    page.get_by_role("button", name="Cancel this renewal").click()
    page.get_by_role("button", name="Cancel the renewal").click()
    expect(page.get_by_role("status")).to_contain_text("Cancelled")


def test_ticked_rows_are_retried_and_followed_to_their_outcome(page, world):
    page.goto("/operations?View=failing")
    page.get_by_label("Tick Shop 1").check()
    page.get_by_label("Tick Shop 3").check()
    page.get_by_role("button", name="Retry ticked").click()
    expect(page.get_by_text("58.00 EUR")).to_be_visible()
    page.get_by_role("button", name="Re-queue 2").click()
    page.get_by_role("link", name="See how they turned out").click()
    expect(page.get_by_role("status")).to_contain_text("2 still to come", timeout=20_000)
    world.billing.will(it.declines())
    world.run()
    expect(page.get_by_role("status")).to_have_text("1 renewed, 1 failed again.", timeout=20_000)


def test_a_customer_is_found_cancelled_and_brought_back(page, world):
    world.grant(starts="2026-02-01", owner_name="Acme", seats=3)
    page.get_by_role("link", name="Customers", exact=True).click()
    page.get_by_label("Search").fill("acme")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Acme").click()
    for action, button, sentence in (
        ("Cancel", "Cancel the subscription", "Cancelled: access ends on 1 March."),
        ("Undo the cancel", "Undo the cancel", "Renews on 1 March as Pro, 3 seats, 87.00 EUR."),
    ):
        page.locator("summary").get_by_text(action, exact=True).click()
        page.get_by_role("button", name="Review").click()
        expect(page.get_by_text(sentence)).to_be_visible()
        page.get_by_role("button", name=button).click()
        expect(page.locator(".outlook")).to_have_text(sentence)


def test_no_page_is_wider_than_a_phone(page, world, failures):
    page.set_viewport_size({"width": 360, "height": 740})
    operation = world.operation(failures[1]).id
    for path in (
        "/",
        "/operations",
        f"/operations/{operation}",
        f"/entitlements/{failures[1]}",
        "/retry",
        "/operations?View=all",
        "/entitlements",
        "/entitlements/new",
        "/statements",
        "/events",
        "/catalog",
        "/billing",
    ):
        assert page.goto(path).ok
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path


def test_a_long_name_breaks_no_failure_code_and_the_menu_is_one_row(page, world):
    world.grant(starts="2026-01-04", owner_name="Dampfschifffahrt" * 12)
    world.billing.will(it.declines("insufficient_funds_on_card", retryable=False))
    world.run()
    page.set_viewport_size({"width": 1100, "height": 800})
    page.goto("/operations")
    code = page.get_by_text("insufficient_funds_on_card")
    assert code.evaluate("code => code.getClientRects().length") == 1
    menu = page.get_by_role("navigation", name="Main").get_by_role("link")
    assert len({link.bounding_box()["y"] for link in menu.all()}) == 1
    assert page.evaluate("document.documentElement.scrollWidth") == 1100


def test_going_back_keeps_what_was_typed(page, world):
    page.goto(f"/entitlements/{world.grant(starts='2026-02-01')}")
    page.get_by_text("Change plan, seats or price").click()
    price = page.get_by_role("textbox", name="Own price for a seat")
    price.fill("10,50")
    page.get_by_role("textbox", name="Its currency").fill("EUR")
    page.get_by_role("button", name="Review").click()
    expect(page.get_by_role("main")).to_contain_text("10.50 EUR")
    page.get_by_role("button", name="Go back").click()
    expect(price).to_have_value("10,50")


def test_axe_passes_on_every_kind_of_page(page, world, failures):
    found = {}
    page.set_default_timeout(10_000)

    def check():
        for each in Axe().run(page).response["violations"]:
            found[page.url, each["id"]] = [node["html"] for node in each["nodes"][:3]]

    def press(name, role="button"):
        page.get_by_role(role, name=name).first.click()
        page.wait_for_load_state()
        check()

    def visit(path):
        assert page.goto(path).ok, path
        check()

    with running_mailbox() as mailbox:
        world.configure(**mailbox.settings, public_url=PUBLIC_URL)
        web_of(world)  # Hands the new settings to the running server.
        customer = world.grant(starts="2026-01-04", email="ann@example.com")
        paid = world.operation(customer).id
        world.billing.will(it.declines())
        world.run()
        world.retry(customer)
        world.run()
    for path in (
        *("/", "/entitlements", "/operations?View=all", "/statements", "/payments", "/events"),
        *("/catalog", "/billing", "/mail", f"/operations/{paid}", "/revenue?Month=2026-02"),
    ):
        visit(path)
    visit(page.locator("a[href^='/revenue/rows']").first.get_attribute("href"))
    page.goto(f"/entitlements/{customer}")
    visit(page.locator("a[href^='/mail/']").first.get_attribute("href"))
    page.goto(f"/entitlements/{customer}")
    page.get_by_text("Link to their page").click()
    check()
    press("Make a link")
    visit(f"/operations/{world.operation(failures[1]).id}")
    press("Retry now")
    world.change(failures[2], commands.suspend)  # With a refusal, the next page stays.
    visit("/retry")
    press("Re-queue")
    world.run()
    press("See how they turned out", "link")
    page.emulate_media(color_scheme="dark")
    visit("/")
    visit("/entitlements/new")
    page.get_by_label("Customer id in your application").fill("c-9")
    page.get_by_label("Bill the first period").check()
    press("Grant access")
    page.goto("/nowhere")
    check()
    press("Sign out")
    assert found == {}
