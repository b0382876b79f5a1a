"""What a confirmation shows, and when it no longer holds."""

import re
from html import unescape

import pytest

from domain import commands
from tests.support.billing import is_down


def sent_back(page):
    found = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', page.text)
    return {name: unescape(value) for name, value in found}


@pytest.fixture
def customer(world):
    world.at("2026-01-10")
    return world.grant(owner="ann")


def test_a_chargeback_is_called_one_and_shows_its_date(world, browser, form, customer):
    address = f"/operations/{world.operation(customer).id}/record-refund"
    world.run("2026-02-05")
    world.at("2026-02-08")
    fields = form | {"Amount": "10", "Chargeback": "true", "RefundedAtUtc": "2026-02-07T09:30"}
    asked = browser.post(f"{address}/confirm", data=fields)
    assert "Record the chargeback?" in asked.text and "2026-02-07 09:30" in asked.text
    for _ in range(2):
        assert "The chargeback is recorded." in browser.post(address, data=sent_back(asked)).text
    assert len(world.sql("SELECT 1 FROM refunds")) == 1


def test_a_second_grant_is_warned_of_first(world, browser, form, customer):
    fields = form | {"EntityInstanceId": "ann", "PlanId": "pro", "BillNow": "true"}
    assert "already has" in browser.post("/entitlements/new", data=fields).text
    assert world.sql("SELECT count(*) FROM entitlements") == [(1,)]


def test_an_invoice_number_of_another_bill_is_warned_of(world, browser, form, customer):
    operations = [world.operation(each).id for each in (customer, world.grant(owner="bo"))]
    world.billing.will(is_down, is_down)
    world.run("2026-02-05")
    fields = form | {"Paid": "true", "ExternalReference": "INV-1"}
    for operation, is_taken in zip(operations, (False, True), strict=True):
        asked = browser.post(f"/operations/{operation}/resolve/confirm", data=fields)
        assert ("has this invoice number too" in asked.text) == is_taken
        assert browser.post(f"/operations/{operation}/resolve", data=sent_back(asked)).is_success


@pytest.mark.parametrize("meanwhile", ["an hour", "a cancel"])
def test_it_asks_again_when_it_no_longer_holds(world, browser, form, customer, meanwhile):
    address = f"/entitlements/{customer}/revoke"
    asked = browser.post(f"{address}/confirm", data=form)
    if meanwhile == "an hour":
        world.at("2026-01-10T01:01")
    else:
        world.change(customer, commands.cancel_renewals)
    again = browser.post(address, data=sent_back(asked))
    assert (again.status_code, "Revoke for good?" in again.text) == (409, True)
    assert world.subscription(customer).entitlement.status == "Active"
    assert "Revoked." in browser.post(address, data=sent_back(again)).text
