"""Each state of the customer's pages passes axe and fits a phone, in English and in German."""

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from fastapi.testclient import TestClient

from domain import commands
from domain.catalog.terms import Picks
from domain.commands.change import TermsChange
from domain.commands.upgrade import UpgradeTo
from persistence.connection.database import Unavailable
from tasks.commands import payments
from tasks.commands.entitlements import new_terms
from tasks.commands.self_service import by_the_customer
from tasks.gateways.stripe.listening.setups import answer_setups
from tests.api.conftest import api  # noqa: F401
from tests.customer.conftest import link
from tests.customer.test_page import press
from tests.stripe.test_checkout import Shop
from tests.stripe.test_saving_a_method import let_the_wait_pass, opened, state_on_return
from tests.support import billing as it
from tests.support.mail import running_mailbox
from tests.support.phone import PHONE, chromium  # noqa: F401
from tests.support.processes import ROOT
from tests.support.stripe import FAILING_TOKEN, SECURE_TOKEN, refuses
from tests.support.stripe_checkout import HostingStripe
from tests.support.web import web_of
from tests.support.world import CATALOG, utc
from worker.customer import routes

SITE = "https://billing.example.com"
PRICE_LIST = (ROOT / "examples/price_list.toml").read_text()
FAULTS = """async () => {
    document.querySelectorAll("details").forEach(each => each.open = true)
    const {violations} = await axe.run({resultTypes: ["violations"]})
    document.body.style.overflowWrap = "normal"  // So that a word that would be split overflows.
    document.querySelector("main").style.gridTemplateColumns = "100%"  // Or the column grows.
    const overflows = [...document.querySelectorAll("html, main, main > *")]
        .some(each => each.scrollWidth > each.clientWidth)
    return [...violations.map(each => each.id), ...overflows ? ["overflow"] : []]
}"""


@pytest.fixture
def billing():
    with it.running_billing(HostingStripe) as started:
        yield started


@pytest.fixture(scope="module")
def screen(chromium):  # noqa: F811
    """Loading axe takes longer than running it, so one window shows page after page."""
    page = chromium.new_page(viewport=PHONE)
    page.evaluate(AXE_SCRIPT)
    return page


@pytest.fixture
def client(world):
    with running_mailbox() as mailbox:
        world.configure(public_url=SITE, **mailbox.settings)
        world.at("2026-01-05")
        yield TestClient(web_of(world), SITE)


@pytest.fixture
def check(world, client, screen):
    def sentences_in(language, address, form):
        world.configure(locale=language)
        web_of(world)
        screen.set_content(client.request("POST" if form else "GET", address, data=form).text)
        assert screen.evaluate("document.documentElement.lang") == language
        assert screen.evaluate(FAULTS) == [], screen.inner_text("main")
        return screen.inner_text("main")

    def check(address, words, form=None):
        """The English words show that it is the state that was meant."""
        german, english = (sentences_in(each, address, form) for each in ("de", "en"))
        assert words in english
        assert [each for each in english.splitlines() if each[-1:] == "." and each in german] == []
        return english

    return check


def subscribe(world, **grant):
    entitlement = world.grant(owner_name="Café Müller", email="ann@example.com", **grant)
    return entitlement, link(world, entitlement)


def test_a_subscription_in_good_standing(world, billing, client, check):
    world.apply(PRICE_LIST)
    entitlement, page = subscribe(world, picks=Picks(addons=(("scan", 2),)), seats=3)
    world.run("2026-02-05")
    check(page, "Past payments")
    check(page, "This page was out of date", {"do": "cancel", "shown": "old"})
    press(client, page, "cancel")
    check(page, "Keep my subscription")
    press(client, page, "keep")
    world.change(entitlement, world.do(new_terms, TermsChange(seats=2)))
    check(page, "With your next renewal")
    billing.will(it.is_pending)
    world.do(payments.upgrade, entitlement, UpgradeTo(seats=5), by_the_customer())
    world.run()
    check(page, "is pending")


def test_a_trial_that_is_paused_suspended_and_revoked(world, check):
    entitlement, page = subscribe(world, trial_ends_at=utc("2026-01-19"))
    check(page, "Your trial ends")
    world.change(entitlement, commands.pause)
    world.run("2026-01-20")
    check(page, "Resume my subscription")
    world.change(entitlement, commands.suspend)
    check(page, "is suspended")
    world.change(entitlement, commands.revoke)
    check(page, "cannot be renewed here")


def test_a_decline_and_all_that_can_follow(world, billing, client, check):
    entitlement, page = subscribe(world, payment_method_id="pm_old")
    billing.usually = it.declines("insufficient_funds")
    world.run("2026-02-05")
    check(page, "not enough money")
    press(client, page, "try-again")
    check(page, "We are renewing")
    for _ in range(2):
        world.run()
        press(client, page, "try-again")
    world.run()
    assert "This charges" not in check(page, "You can try the payment again after")
    world.run("2026-02-20")
    check(page, "Your subscription has ended")
    setup, session = opened(world, entitlement)
    billing.fill_in(session)
    state_on_return(world, setup)
    check(page, "We have not charged it yet")
    press(client, page, "try-again")
    world.run()
    check(page, "Your new payment method was declined")


@pytest.mark.parametrize(
    ("grant", "answer", "words"),
    [
        ({}, it.is_pending, "on its way"),
        ({}, it.is_down, "delayed on our side"),
        ({"bill_now": True}, it.declines(), "has not started"),
        ({"pays_by_invoice": True}, it.pays, "awaits your payment"),
        ({"cycles": 1}, it.pays, "To come back, please contact us"),
    ],
    ids=["debit", "outage", "first bill", "invoice", "run out"],
)
def test_a_bill_that_is_not_paid(world, billing, check, grant, answer, words):
    world.apply(
        CATALOG.replace("[policies.standard]", '[policies.standard]\npending_grace = "P14D"')
    )
    _, page = subscribe(world, **grant)
    billing.usually = answer
    world.run("2026-01-05" if "bill_now" in grant else "2026-02-05")
    check(page, words)


def test_a_fall_back_to_the_free_plan(world, billing, client, check):
    world.apply(PRICE_LIST)
    _, page = subscribe(world)
    press(client, page, "cancel")
    world.run("2026-02-20")
    check(page, "Go back to Pro")
    press(client, page, "go-back")
    check(page, "We are collecting your payment")


def test_the_way_to_the_payment_form_and_back(world, billing, client, check):
    entitlement, page = subscribe(world)
    pressed = client.post(page, data={"do": "payment-method"}, follow_redirects=False)
    visit = pressed.headers["Location"]
    check(visit, "Opening the payment form")
    setup, session = opened(world, entitlement)
    check(f"{visit}/done", "Checking your payment method")
    billing.fill_in(session, "requires_action")
    state_on_return(world, setup)
    check(f"{visit}/done", "is being confirmed")
    client.cookies.clear()
    check(f"{visit}/back", "You have left the payment form")
    billing.confirm_setup(session["setup_intent"])
    let_the_wait_pass(world)
    check(f"{visit}/done", "Your payment method is saved")
    billing.on("add_session", refuses(403))
    check(f"/customer/payment-method/{opened(world, entitlement)[0]}", "was not changed")


def test_a_page_that_cannot_be_shown(world, check, monkeypatch):
    def no_database(*_):
        raise Unavailable("The database does not answer.")

    _, page = subscribe(world)
    world.at("2026-04-01")
    check(page, "Send me a new link")
    check(page, "Please check your mail", {"do": "new-link"})
    check("/customer/checkout/unknown", "This link no longer works")
    monkeypatch.setattr(routes, "entitlement_behind", no_database)
    check(page, "not available right now")


def test_a_checkout(world, billing, check, api):  # noqa: F811
    world.apply(PRICE_LIST)
    shop = Shop(world, api)
    order, second, trial = shop.start(Seats=3), shop.start(), shop.start(TrialDays=14)
    check(trial, "You pay nothing now. Your trial ends on 19 January 2026.")
    check(order, "You pay 90.00\xa0EUR now")
    check(order, "has changed, so nothing was charged", {"shown": "old"})
    billing.on("add_session", refuses(403))
    shop.press(order)
    answer_setups(world.services)
    check(order, "No payment method was saved")
    shop.save(shop.to_stripe(order), FAILING_TOKEN)
    check(order, "Your payment was declined")
    shop.save(shop.to_stripe(order), SECURE_TOKEN)
    check(order, "Your bank wants you to confirm")
    session = shop.to_stripe(order)
    billing.fill_in(session, "requires_action")
    let_the_wait_pass(world)
    check(order, "is being confirmed")
    billing.confirm_setup(session["setup_intent"])
    billing.will(it.is_pending)
    let_the_wait_pass(world)
    world.run()
    check(order, "Your payment is on its way")
    check(second, "This order cannot go ahead")
    world.sql("UPDATE checkouts SET made_at = made_at - interval '2 days'")
    check(second, "This order has run out")
