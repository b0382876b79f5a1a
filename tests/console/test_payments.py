import re

import pytest

from tests.console.test_customers import sentence
from tests.support.billing import declines


@pytest.fixture
def customer(world):
    """At 29 EUR a seat, with half of April left."""
    world.at("2026-04-16")
    return world.grant(starts="2026-04-01")


def test_an_upgrade_names_its_bill_first_and_a_decline_reads_as_one(world, browser, form, customer):
    address, fields = f"/entitlements/{customer}/upgrade", form | {"Seats": "3"}
    asked = browser.post(f"{address}/confirm", data=fields).text
    assert "29.00 EUR now" in asked and "Seats: from 1 to 3" in asked
    assert world.run() == []

    page = browser.post(address, data=fields)
    assert sentence(page).endswith("An upgrade to Pro with 3 seats applies once 29.00 EUR is paid.")
    upgrade = re.search(r'href="([^"]+)">Open the upgrade', page.text)[1]
    assert "Cancel the upgrade?" in browser.post(f"{upgrade}/cancel/confirm", data=form).text
    world.billing.will(declines("card_expired"))
    world.run()
    closed = browser.get(upgrade).text
    assert all(each in closed for each in ("<title>Upgrade for", ">Declined</span>", "as it was"))
    for path in ("/operations?View=all", "/statements", f"/entitlements/{customer}"):
        assert "(upgrade)" in browser.get(path).text


@pytest.mark.parametrize(("chosen", "stays"), [({}, True), ({"KeepScheduled": "false"}, False)])
def test_an_upgrade_keeps_a_cancel_unless_told(world, browser, form, customer, chosen, stays):
    page, fields = f"/entitlements/{customer}", form | {"Seats": "3"} | chosen
    assert "KeepScheduled" not in browser.get(page).text
    cancelled = browser.post(f"{page}/cancel", data=form).text
    assert re.search(r'name="KeepScheduled">\s*<option value="true"', cancelled)
    asked = browser.post(f"{page}/upgrade/confirm", data=fields).text
    assert ("withdraws the cancel" in asked) is not stays
    browser.post(f"{page}/upgrade", data=fields)
    world.run()
    upgraded = world.subscription(customer)
    assert (upgraded.entitlement.seats, upgraded.is_cancelled) == (3, stays)


def test_an_upgrade_that_was_paid_elsewhere_applies_at_once(browser, form, customer):
    address = f"/entitlements/{customer}/upgrade"
    fields = form | {"Seats": "3", "AmountPaid": "30", "ExternalReference": "bank-1"}
    assert "A payment of 30.00 EUR" in browser.post(f"{address}/confirm", data=fields).text
    assert "3 seats, 87.00 EUR" in sentence(browser.post(address, data=fields))


def test_a_payment_is_recorded_after_its_amount_is_shown(world, browser, form, customer):
    page, fields = f"/operations/{world.operation(customer).id}", {"ExternalReference": "bank-1"}
    assert f"{page}/record-payment/confirm" in browser.get(page).text
    asked = browser.post(f"{page}/record-payment/confirm", data=form | fields).text
    assert "A payment of 29.00 EUR" in asked and not world.subscription(customer).is_paid_ahead
    assert "It is paid." in browser.post(f"{page}/record-payment", data=form | fields).text
    assert "/uncancel/" in browser.post(f"/entitlements/{customer}/cancel", data=form).text


def test_a_first_bill_is_shown_first_and_a_double_click_sends_one(world, browser, form):
    world.at("2026-04-16")
    fields = form | {"EntityInstanceId": "u", "PlanId": "pro", "BillNow": "true"}
    asked = browser.post("/entitlements/new", data=fields).text
    assert "29.00 EUR" in asked and world.run() == []
    fields["Quote"] = re.search(r'"Quote" value="(.+?)"', asked)[1]
    assert len({browser.post("/entitlements/new", data=fields).url for _ in range(2)}) == 1
    world.run()
    assert [call.document["Amount"] for call in world.billing.calls] == ["29.00"]
