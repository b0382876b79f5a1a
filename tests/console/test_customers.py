import re

import pytest

from domain.model.states import Role
from tests.console.test_access import sign_in
from tests.support.billing import declines, is_down


@pytest.fixture
def customer(world):
    world.at("2026-02-10")
    return world.grant(starts="2026-02-01", owner_name="<b>Acme</b>", seats=3)


def sentence(page):
    return re.search(r'class="outlook">(.*?)<', page.text)[1]


@pytest.mark.parametrize(
    ("action", "fields", "then"),
    [
        ("cancel", {}, "Cancelled: access ends on 1 March."),
        ("suspend", {}, "Suspended: no access and no renewal until it is resumed."),
        ("revoke", {}, "Revoked: no access and no renewal, for good."),
        ("pause", {}, "Paused: access ends on 1 March. No bill until it is resumed."),
        (
            "extend",
            {"UntilUtc": "2027-04-02T00:00"},
            "Renews on 2 April 2027 as Pro, 3 seats, 87.00 EUR.",
        ),
        ("change", {"PlanId": "free"}, "Renews on 1 March as Free, 3 seats, at no charge."),
        ("change", {"PlanId": "each", "Seats": "1"}, "Renews on 1 March as Each, 5.00 USD."),
        (
            "change",
            {"Amount": "10", "Currency": "chf"},
            "Renews on 1 March as Pro, 3 seats, 30.00 CHF.",
        ),
    ],
)
def test_a_confirmation_foretells_the_result_and_changes_nothing(
    world, browser, form, customer, action, fields, then
):
    before, address = world.subscription(customer), f"/entitlements/{customer}/{action}"
    asked = browser.post(f"{address}/confirm", data=form | fields).text
    assert then in asked and "&lt;b&gt;Acme" in asked
    assert ("loses access now" in asked) == (action in ("suspend", "revoke"))
    assert str(before.entitlement.row_version) in asked
    assert world.subscription(customer) == before
    assert sentence(browser.post(address, data=form | fields)) == then


@pytest.mark.parametrize(
    ("stop", "start"), [("cancel", "uncancel"), ("cancel", "renew"), ("suspend", "resume")]
)
def test_a_return_names_the_bill_before_it_is_sent(world, browser, form, customer, stop, start):
    address = f"/entitlements/{customer}"
    browser.post(f"{address}/{stop}", data=form)
    world.run("2026-03-10")
    assert f"{address}/{start}/confirm" in browser.get(address).text
    assert "87.00 EUR now" in browser.post(f"{address}/{start}/confirm", data=form).text
    assert world.run() == []
    browser.post(f"{address}/{start}", data=form)
    world.run()
    assert [call.document["Amount"] for call in world.billing.calls] == ["87.00"]


def test_a_confirmation_that_has_gone_stale_does_nothing(world, browser, form, customer):
    seen = {"RowVersion": str(world.subscription(customer).entitlement.row_version)}
    browser.post(f"/entitlements/{customer}/change", data=form | {"Seats": "9"})
    page = browser.post(f"/entitlements/{customer}/revoke", data=form | seen)
    assert (page.status_code, world.status(customer)) == (409, "Active")


def test_credits_are_given_used_and_given_back(world, browser, form, customer):
    def post(action, **fields):
        fields |= form | {"LimitKey": "exports"}
        browser.post(f"/entitlements/{customer}/{action}", data=fields)
        return world.subscription(customer).balances["exports"].balance

    assert post("adjust", Quantity="20") == 320
    assert post("consume", Quantity="5") == 315
    assert post("consume", Quantity="lots") == 315
    assert post("reverse", ConsumeLedgerEntryId=str(world.ledger(customer)[-1].id)) == 320


def test_a_customer_is_granted_and_renamed(world, browser, form):
    fields = form | {"EntityInstanceId": "c-9", "DisplayName": "Nine"}
    refused = browser.post("/entitlements/new", data=fields | {"PlanId": "none"})
    assert (refused.status_code, 'value="Nine"' in refused.text) == (400, True)
    page = browser.post("/entitlements/new", data=fields | {"PlanId": "pro"})
    browser.post(f"{page.url.path}/update", data=form | {"DisplayName": "Ten"})
    assert world.sql("SELECT owner_id, owner_name FROM entitlements") == [("c-9", "Ten")]


def test_the_forms_set_the_email_and_the_payment_method(world, browser, form):
    contact = {"Email": "ann@example.com", "PaymentMethodId": "pm_1"}
    fields = form | contact | {"EntityInstanceId": "c-9", "PlanId": "pro"}
    page = browser.post("/entitlements/new", data=fields)
    assert all(f'name="{name}" value="{value}"' in page.text for name, value in contact.items())
    browser.post(f"{page.url.path}/update", data=form | {"Email": "", "PaymentMethodId": "pm_2"})
    assert world.sql("SELECT email, payment_method_id FROM entitlements") == [(None, "pm_2")]


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (
            declines(),
            "The renewal failed. It is tried again on 2 March, 87.00 EUR. "
            "If it stays unpaid, access ends on 8 March.",
        ),
        (declines(retryable=False), "Declined, with no retry to follow: access ends on 8 March."),
    ],
)
def test_the_sentence_says_what_follows_a_decline(world, browser, form, customer, answer, said):
    world.billing.will(answer)
    world.run("2026-03-01")
    assert sentence(browser.get(f"/entitlements/{customer}")) == said


def test_a_cancel_does_not_hide_a_payment_that_may_follow(world, browser, form, customer):
    world.billing.will(is_down)
    world.run("2026-03-01")
    asked = browser.post(f"/entitlements/{customer}/cancel/confirm", data=form).text
    assert "may have taken 87.00 EUR" in asked


def test_a_viewer_can_change_nothing(world, browser, customer):
    _, form = sign_in(world, browser, Role.VIEWER)
    address = f"/entitlements/{customer}"
    assert "Actions" not in browser.get(address).text
    fields = form | {"EntityInstanceId": "c-9", "PlanId": "pro"}
    for each in (
        f"{address}/revoke",
        f"{address}/revoke/confirm",
        "/entitlements/new",
        "/billing/pause",
        "/billing/resume",
        "/events/resend",
    ):
        assert browser.post(each, data=fields).status_code == 403, each


def test_a_change_for_now_names_what_changes_at_once(browser, form, customer):
    address = f"/entitlements/{customer}/change/confirm"
    asked = browser.post(address, data=form | {"Seats": "5", "When": "now"}).text
    assert "Seats: from 3 to 5" in asked and "Balance of exports: from 300 to 500" in asked
    asked = browser.post(address, data=form | {"PlanId": "free", "When": "now"}).text
    assert "Plan: from Pro to Free" in asked
    assert "Changes at once" not in browser.post(address, data=form | {"Seats": "5"}).text


def test_a_confirmation_that_reads_the_same_says_what_does_change(browser, form, customer):
    address = f"/entitlements/{customer}"
    asked = browser.post(f"{address}/extend/confirm", data=form | {"UntilUtc": "2026-03-01T09:00"})
    assert "Paid until: from 2026-03-01 00:00 UTC to 2026-03-01 09:00 UTC" in asked.text
    asked = browser.post(f"{address}/change/confirm", data=form | {"Seats": "3"})
    assert "Nothing in the terms, balances or dates" in asked.text


@pytest.mark.parametrize(("amount", "warns"), [("9.999", True), ("9.99", False)])
def test_a_price_that_billing_may_refuse_is_warned_of(browser, form, customer, amount, warns):
    fields = form | {"Amount": amount, "Currency": "EUR", "EntityInstanceId": "c", "PlanId": "pro"}
    for address in (f"{customer}/change/confirm", f"{customer}/change", "new"):
        page = browser.post(f"/entitlements/{address}", data=fields)
        assert (page.status_code, "billing may round" in page.text) == (200, warns)


@pytest.mark.parametrize(
    ("action", "fields", "said"),
    [
        ("change", {}, "one of “Plan”, “Seats” and “Own price for a seat”."),
        ("change", {"Amount": "5"}, "“Its currency”: "),
        ("change", {"Seats": "2", "Currency": "USD"}, "“Own price for a seat”: "),
        ("change", {"PlanId": "UntilUtc"}, "No plan &#39;UntilUtc&#39;"),
        ("extend", {"UntilUtc": "2026-01-01T00:00"}, "“Until” must lie after"),
    ],
)
def test_an_error_uses_the_forms_labels(browser, form, customer, action, fields, said):
    page = browser.post(f"/entitlements/{customer}/{action}/confirm", data=form | fields)
    assert said in page.text


def test_a_declined_return_is_not_hidden(world, browser, form, customer):
    address = f"/entitlements/{customer}"
    browser.post(f"{address}/cancel", data=form)
    world.run("2026-03-10")
    assert sentence(browser.get(address)) == "Expired: no access. Nothing more will be billed."
    world.billing.will(declines())
    browser.post(f"{address}/renew", data=form)
    world.run()
    assert "The last payment was declined." in sentence(browser.get(address))


def test_not_paid_says_when_access_ends(world, browser, form, customer):
    world.billing.will(is_down)
    world.run("2026-03-01")
    address = f"/operations/{world.subscription(customer).operation.id}/resolve/confirm"
    asked = browser.post(address, data=form | {"Paid": "false"}).text
    assert "If it stays unpaid, access ends on 8 March." in asked


def test_a_warning_shows_in_the_confirmation_and_once_afterwards(browser, form, customer):
    address, fields = f"/entitlements/{customer}", form | {"Seats": "5", "When": "now"}
    assert "is a gift" in browser.post(f"{address}/change/confirm", data=fields).text
    assert "is a gift" in browser.post(f"{address}/change", data=fields).text
    assert "is a gift" not in browser.get(address).text


def test_free_time_is_counted_first_and_can_be_taken_back(browser, form, customer):
    address = f"/entitlements/{customer}"
    assert "/shorten" not in browser.get(address).text
    mistyped = form | {"UntilUtc": "2026-04-01T00:00"}
    assert "gives 31 days" in browser.post(f"{address}/extend/confirm", data=mistyped).text
    page = browser.post(f"{address}/extend", data=mistyped).text
    assert 'name="Shorten"' in page and ">Free time</td>" in page
    meant = form | {"UntilUtc": "2026-03-04T00:00", "Shorten": "true"}
    assert "takes back 28 days" in browser.post(f"{address}/shorten/confirm", data=meant).text
    assert sentence(browser.post(f"{address}/shorten", data=meant)).startswith("Renews on 4 March")


def test_the_cancel_form_of_an_operation_names_a_fall_back(world, browser, form, customer):
    address = f"/operations/{world.subscription(customer).operation.id}"
    assert "runs out, then access ends." in browser.get(address).text
    world.apply('[models.cloud]\nname = "Cloud storage"\nfallback = "free"')
    assert "runs out, then it falls back to the free plan." in browser.get(address).text
