"""A customer who does what our mail and page ask, on a phone, keeps their subscription."""

import re

import pytest
from playwright.sync_api import expect

from domain.commands.upgrade import UpgradeTo
from tasks.commands import payments
from tasks.gateways.stripe.listening.setups import answer_setups
from tests.renewing.test_mail import ADDRESS, retry
from tests.renewing.test_price_notice import raised
from tests.support import billing as it
from tests.support.mail import running_mailbox, text_of
from tests.support.phone import PHONE, chromium  # noqa: F401
from tests.support.stripe_checkout import HostingStripe
from tests.support.web import serving_web, web_of
from tests.support.world import CATALOG, OPERATOR
from worker.customer import rendering

CONTACT = "https://acme.example/help"


@pytest.fixture
def billing():
    with it.running_billing(HostingStripe) as started:
        yield started


@pytest.fixture
def mailbox():
    with running_mailbox() as started:
        yield started


class Customer:
    def __init__(self, world, mailbox, page):
        self.world, self.mailbox, self.page = world, mailbox, page

    def newest_mail(self):
        self.world.run()
        return " ".join(text_of(self.mailbox.messages[-1]).split())

    def follows_the_mail(self):
        self.page.goto(re.search(r"http://\S+/customer/[\w-]+", self.newest_mail())[0])

    def presses(self, name):
        self.page.get_by_role("button", name=name).click()

    def saves(self, method):
        self.presses("Update payment method")
        self.page.get_by_label(method).check()
        self.presses("Save card")

    def reads(self, words):
        expect(self.page.get_by_role("main")).to_contain_text(words, timeout=30_000)


@pytest.fixture
def ann(world, mailbox, chromium, monkeypatch):  # noqa: F811
    """The workers do a round before each of her requests, so no page needs to wait for them."""

    def after_a_round(route):
        answer_setups(world.services)
        world.run()
        route.continue_()

    monkeypatch.setattr(rendering, "_REFRESH_SECONDS", 0)
    with (
        serving_web(world) as url,
        chromium.new_context(viewport=PHONE, java_script_enabled=False) as phone,
    ):
        world.configure(public_url=url, support_contact=CONTACT, **mailbox.settings)
        web_of(world)  # So that the server learns its own address.
        phone.route(f"{url}/**", after_a_round)
        yield Customer(world, mailbox, phone.new_page())


def decline(world, how=None, **grant):
    entitlement = world.grant(email=ADDRESS, payment_method_id="pm_old", **grant)
    world.billing.will(how or it.declines("expired_card"))
    world.run("2026-02-05")
    return entitlement


def paid_with(billing):
    return [billing.intents[each]["payment_method"] for each in billing.charges]


def saved(billing):
    return [each["id"] for each in billing.attached["cus-1"]]


def test_a_new_card_is_charged_at_once_though_the_old_one_must_wait(world, billing, ann):
    billing.method_details["pm_old"] = {"type": "card", "card": {"brand": "mastercard"}}
    wait_ten_days = {"Outcome": "declined", "NetworkAdvice": "30"}
    decline(world, lambda call: call.answer(200, call.decide(wait_ten_days)))
    world.run("2026-02-11")
    ann.follows_the_mail()
    ann.reads("You can try the payment again after")
    ann.saves("A good card")
    ann.reads("subscription renews on 5 March 2026")
    assert paid_with(billing) == saved(billing)


@pytest.mark.parametrize(
    ("grant", "button"),
    [
        ({}, "Pay 29.00 EUR and come back"),
        ({"starts": "2026-02-05", "bill_now": True}, "Pay 29.00 EUR and start"),
    ],
    ids=["expired", "first bill"],
)
def test_without_access_a_new_card_leads_to_the_price_and_one_button(
    world, billing, ann, grant, button
):
    world.at("2026-02-05")
    entitlement = decline(world, **grant)
    world.run("2026-02-20")
    ann.follows_the_mail()
    ann.saves("A good card")
    ann.reads("We have not charged it yet.")
    assert billing.charges == {}
    ann.presses(button)
    ann.reads("subscription renews on 20 March 2026 for 29.00 EUR")
    assert (paid_with(billing), world.status(entitlement)) == (saved(billing), "Active")


def test_a_new_card_that_is_declined_too_is_told_with_its_reason(world, billing, ann):
    decline(world)
    ann.follows_the_mail()
    billing.will(it.declines("insufficient_funds"))
    ann.saves("A good card")
    ann.reads("Your new payment method was declined. There was not enough money")
    expect(ann.page.get_by_text("is saved")).to_have_count(0)
    ann.saves("A good card")
    ann.reads("subscription renews on 5 March 2026")
    assert paid_with(billing) == saved(billing)[1:]


def test_the_default_pays_once_the_named_card_is_removed(world, billing, ann):
    decline(world)
    ann.follows_the_mail()
    ann.saves("A good card")
    ann.reads("subscription renews on 5 March 2026")
    (named,) = saved(billing)
    billing.method_details["pm_default"] = {"type": "card", "card": {"last4": "1881"}}
    billing.attach({"customer": "cus-1"}, "pm_default")
    default = {"default_payment_method": "pm_default"}
    billing.customers["cus-1"] = {"id": "cus-1", "invoice_settings": default}
    billing.detach({}, named)
    world.run("2026-03-05")
    ann.page.reload()
    ann.reads("subscription renews on 5 April 2026")
    ann.reads("Card ending in 1881")
    assert paid_with(billing) == [named, "pm_default"]


@pytest.mark.parametrize("bank", ["iDEAL", "Bancontact"])
def test_the_sepa_method_that_her_bank_makes_pays(world, billing, ann, bank):
    decline(world)
    ann.follows_the_mail()
    ann.saves(bank)
    ann.reads("subscription renews on 5 March 2026")
    ann.reads("SEPA Direct Debit ending in 3000")
    assert paid_with(billing) == saved(billing)


def test_a_rise_that_could_not_be_mailed_waits_for_the_next_bill(world, billing, mailbox, ann):
    mailbox.refusals[ADDRESS] = "421 service not available"
    raised(world, email=ADDRESS)
    world.run("2026-02-05")
    mailbox.refusals.clear()
    retry(world)
    world.run("2026-02-19")
    assert "From 5 March 2026" in ann.newest_mail() and "39.00 EUR" in ann.newest_mail()
    ann.follows_the_mail()
    ann.reads("subscription renews on 5 March 2026 for 39.00 EUR")
    ann.page.get_by_text("Past payments").click()
    expect(ann.page.get_by_role("listitem")).to_have_text(["Pro5 February 2026 29.00 EUR"])
    assert [each["Amount"] for each in billing.charges.values()] == ["29.00"]


@pytest.mark.parametrize(
    ("day", "button", "next_bill"),
    [
        ("2026-01-20", "Keep my subscription", "5 February 2026"),
        ("2026-02-20", "Pay 29.00 EUR and come back", "20 March 2026"),
    ],
)
def test_after_a_cancel_is_taken_back_the_newest_mail_names_the_bill(
    world, ann, day, button, next_bill
):
    world.at("2026-01-10")
    world.cancel(world.grant(email=ADDRESS))
    world.run()
    world.run(day)
    ann.follows_the_mail()
    ann.presses(button)
    ann.reads(f"subscription renews on {next_bill}")
    assert f"Your next bill is 29.00 EUR for Pro, on {next_bill}" in ann.newest_mail()


def test_an_upgrade_that_withdraws_a_cancel_is_mailed_and_shown_with_the_bill(world, ann):
    world.at("2026-01-10")
    entitlement = world.grant(email=ADDRESS)
    world.cancel(entitlement)
    world.run()
    world.do(payments.upgrade, entitlement, UpgradeTo(seats=2), OPERATOR)
    assert "Your next bill is 58.00 EUR" in ann.newest_mail()
    ann.follows_the_mail()
    ann.reads("subscription renews on 5 February 2026 for 58.00 EUR")


def test_when_cycles_have_run_out_mail_and_page_promise_nothing_and_name_the_contact(world, ann):
    reminding = '[policies.standard]\nremind_before = ["P7D"]'
    world.apply(CATALOG.replace("[policies.standard]", reminding))
    world.grant(email=ADDRESS, cycles=1)
    world.run("2026-01-30")
    ann.follows_the_mail()
    world.run("2026-02-20")
    assert CONTACT in ann.newest_mail() and "29.00" not in ann.newest_mail()
    ann.page.reload()
    ann.reads("To come back, please contact us.")
    expect(ann.page.get_by_role("link")).to_have_attribute("href", CONTACT)
    expect(ann.page.get_by_role("button")).to_have_count(0)


def test_a_yearly_plan_is_kept_62_days_after_its_cancel_through_a_new_link(world, ann):
    world.apply(CATALOG.replace('term = "P1M"\nprice', 'term = "P1Y"\nprice'))
    world.at("2026-01-10")
    world.cancel(world.grant(email=ADDRESS))
    world.run()
    world.run("2026-03-13")
    ann.follows_the_mail()
    ann.reads("Acme This link no longer works")
    ann.presses("Send me a new link")
    ann.reads("Please check your mail")
    ann.follows_the_mail()
    ann.presses("Keep my subscription")
    ann.reads("subscription renews on 5 January 2027 for 29.00 EUR")
