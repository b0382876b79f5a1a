import re
import sys

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.console.test_in_a_browser import BROWSER, QUIET
from tests.support import billing as it
from tests.support.mail import running_mailbox, text_of
from tests.support.processes import RENEWALS, answers, running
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
    phone.get_by_role("heading", name="Your payment method is saved").wait_for()
    wait_for(lambda: world.periods(entitlement), "the renewal")
    phone.get_by_role("link", name="Back to your subscription").click()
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
