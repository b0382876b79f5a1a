import re
import sys
import threading

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright
from werkzeug.serving import make_server

from domain.model.states import Role
from examples.flask_app.app import create_app
from tasks.operating.tokens import create_token
from tests.console.test_in_a_browser import BROWSER, QUIET
from tests.support import billing as it
from tests.support.mail import running_mailbox, text_of
from tests.support.processes import RENEWALS, ROOT, answers, running
from tests.support.stripe_checkout import HostingStripe
from tests.support.waiting import wait_for
from worker.stack.ports import free_port

pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")

WORKER = (sys.executable, "-m", "celery", "-A", "worker", "worker", "--pool=solo")


@pytest.fixture
def billing():
    with it.running_billing(HostingStripe) as started:
        yield started


@pytest.fixture
def mailbox():
    with running_mailbox() as started:
        yield started


@pytest.fixture
def api(world, mailbox):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    world.configure(public_url=url, scan_interval=0.2, **mailbox.settings)
    env = world.environment()
    with (
        running(
            RENEWALS, "api", "--port", str(port), "--processes=1", env=env, warm=True
        ) as started,
        running(*WORKER, env=env, warm=True) as worker,
        running(RENEWALS, "beat", env=env, warm=True),
    ):
        wait_for(lambda: answers(f"{url}/readyz"), "the API")
        worker.says('"ready"')
        yield started


@pytest.fixture
def phone():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        yield browser.new_page(java_script_enabled=False, viewport={"width": 360, "height": 640})
        browser.close()


def test_an_expired_card_is_replaced_from_the_mail(world, billing, mailbox, api, phone):
    entitlement = world.grant(email="ann@example.com", payment_method_id="pm_old")
    billing.will(it.declines("expired_card"))
    world.at("2026-02-05")
    wait_for(lambda: mailbox.messages, "the mail")
    world.at("2026-02-05T12:00")
    link = re.search(r"http://\S+/customer/[\w-]+", text_of(mailbox.messages[0]))[0]

    phone.goto(link)
    expect(phone.get_by_role("status")).to_contain_text("did not go through")
    phone.get_by_role("button", name="Update payment method").click()
    phone.get_by_role("link", name="Back", exact=True).click()
    phone.get_by_role("button", name="Update payment method").click()
    phone.get_by_role("button", name="Save card").click()
    phone.get_by_text("Your payment method is saved.").wait_for()
    wait_for(lambda: world.periods(entitlement), "the renewal")
    expect(phone.get_by_role("status")).to_contain_text("renews on 5 March 2026")

    ((saved,), (session,)) = billing.attached["cus-1"], billing.sessions.values()
    assert [billing.intents[each]["payment_method"] for each in billing.charges] == [saved["id"]]
    without_the_cookie = [
        httpx.get(session[f"{each}_url"], trust_env=False) for each in ("success", "cancel")
    ]
    assert [each.status_code for each in without_the_cookie] == [200, 200]
    seen_by_others = [
        *(each.form for each in billing.requests),
        *(each.text for each in without_the_cookie),
        billing.referrers,
        api.output,
    ]
    assert link.rpartition("/")[2] not in str(seen_by_others)


@pytest.fixture
def shop(world, api, monkeypatch):
    """The example application, with an application's token."""
    world.apply((ROOT / "examples/flask_app/catalog.toml").read_text())
    monkeypatch.setenv("RENEWALS_URL", world.environment()["RENEWALS_PUBLIC_URL"])
    monkeypatch.setenv("RENEWALS_TOKEN", world.do(create_token, "shop", Role.APPLICATION)[1])
    server = make_server("127.0.0.1", 0, create_app(), threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.port}/"
    server.shutdown()


def test_a_free_user_tries_pays_falls_back_and_returns(world, billing, mailbox, shop, phone):
    def press(name):
        phone.get_by_role("button", name=name).click()

    def pay_with(card):
        press("Continue to payment")
        phone.get_by_label(card).check()
        press("Save card")

    def is_on(plan):
        expect(phone.get_by_role("heading")).to_have_text(f"Your plan: {plan}", timeout=30_000)

    def is_told(words):
        expect(phone.get_by_role("alert")).to_contain_text(words, timeout=30_000)

    billing.knows_everyone = False
    world.at("2026-03-01")
    phone.goto(shop)
    phone.get_by_label("Name").fill("ann")
    phone.get_by_label("Email").fill("ann@example.com")
    press("Sign up")
    is_on("free")
    ((subscription,),) = world.sql("SELECT id FROM entitlements")

    press("Try Pro")
    expect(phone.get_by_text("You pay nothing now.")).to_be_visible()
    pay_with("A good card")
    is_on("pro")
    assert billing.intents == {}

    world.at("2026-03-15")
    wait_for(lambda: billing.charges, "the first payment")
    wait_for(lambda: world.subscription(subscription).entitlement.ends_at.month == 4, "its period")

    billing.usually = it.declines()
    world.at("2026-04-15")
    wait_for(lambda: world.attempts(world.operation(subscription).id)[:1] not in ([], [None]))
    world.at("2026-05-01")
    wait_for(lambda: world.subscription(subscription).entitlement.plan_key == "free", "the fall")
    wait_for(lambda: any("Free" in text_of(each) for each in mailbox.messages), "its mail")
    phone.reload()
    is_on("free")

    billing.usually = it.pays
    press("Buy Pro")
    pay_with("A card that is declined")
    is_told("Your payment was declined")
    pay_with("A card that needs 3-D Secure")
    is_told("Your bank wants you to confirm")
    pay_with("A card that needs 3-D Secure")
    is_on("pro")

    bills = list(billing.charges.values())
    assert [(each["PeriodStartsAtUtc"][:10], each["Amount"]) for each in bills] == [
        ("2026-03-15", "29.00"),
        ("2026-05-01", "29.00"),
    ]
    assert {each["EntitlementId"] for each in bills} == {str(subscription)}
    assert len(world.sql("SELECT FROM entitlements")) == len(billing.customers) == 1
