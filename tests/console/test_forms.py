"""What the forms offer, keep and accept."""

import re
from decimal import Decimal

import pytest

from domain import commands
from domain.errors import Invalid
from tests.api.test_life import PLAN
from tests.support.billing import declines
from worker.console.typed_numbers import with_plain_numbers


@pytest.fixture
def customer(world):
    world.at("2026-02-10")
    return world.grant(starts="2026-02-01")


def forms(page):
    found = re.findall(
        r'<form[^>]* action="/\w+/[\w-]+/([\w-]+)[^"]*">(.*?)</form>', page.text, re.S
    )
    return dict(found)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("10,50", "10.50"),
        ("-2,5", "-2.5"),
        ("0,125", "0.125"),
        ("1.250,75", "1250.75"),
        ("1,250.75", "1250.75"),
        ("1,000,000", "1000000"),
        ("10.50", "10.50"),
        ("1,2,3", "1,2,3"),
    ],
)
def test_numbers_are_read_as_people_type_them(typed, meant):
    fields = with_plain_numbers({"Amount": typed, "ReasonText": typed})
    assert fields == {"Amount": meant, "ReasonText": typed}


def test_an_ambiguous_number_is_not_guessed_at():
    with pytest.raises(Invalid, match=r"1,000 can mean 1000 or 1\. "):
        with_plain_numbers({"Quantity": "1,000"})


def test_a_refund_keeps_what_was_typed(world, browser, form, customer):
    address = f"/operations/{world.operation(customer).id}/record-refund"
    world.run("2026-03-01")
    fields = form | {"Amount": "1,000", "Chargeback": "true"}
    refused = browser.post(f"{address}/confirm", data=fields)
    assert refused.status_code == 400 and "can mean 1000 or 1" in refused.text
    assert 'value="1,000"' in refused.text and "checked" in forms(refused)["record-refund"]
    fields["Amount"] = "10,50"
    asked = browser.post(f"{address}/confirm", data=fields).text
    assert "10.50 EUR" in asked and f'formaction="{address}/back"' in asked
    assert 'value="10,50"' in browser.post(f"{address}/back", data=fields).text
    assert not world.sql("SELECT FROM refunds")


@pytest.mark.parametrize("step", ["confirm", "back"])
def test_only_the_form_that_was_sent_is_filled(browser, form, customer, step):
    fields = form | {"PlanId": "free", "ReasonText": "Asked by phone"}
    page = forms(browser.post(f"/entitlements/{customer}/upgrade/{step}", data=fields))
    assert [name for name, text in page.items() if "Asked by phone" in text] == ["upgrade"]
    assert "selected" in page["upgrade"] and "selected" not in page["change"]
    assert 'value="UTC"' in page["update"]


def test_a_field_that_was_emptied_stays_empty(world, browser, form):
    customer = world.grant(owner_name="Acme")
    page = browser.post(f"/entitlements/{customer}/update", data=form | {"TimeZone": "Mars"})
    assert 'name="DisplayName" value=""' in forms(page)["update"]


def test_a_page_offers_only_what_can_be_done(world, browser, form, customer):
    def offered():
        pages = (f"/entitlements/{customer}", f"/operations/{world.operation(customer).id}")
        return [" ".join(sorted(forms(browser.get(page)))) for page in pages]

    world.billing.will(declines())
    world.run("2026-03-01")
    assert offered() == [
        "adjust cancel change consume extend pause revoke suspend update",
        "cancel record-payment retry",
    ]
    world.change(customer, commands.suspend)
    assert offered() == ["adjust cancel change resume revoke update", "cancel"]
    world.change(customer, commands.revoke)
    assert offered() == ["erase update", ""]


def test_a_closed_plan_is_listed_only_for_those_who_have_it(world, browser, form, customer):
    old = {"key": "legacy", "term": "P1M", "amount": "39.00", "credits": 1}
    world.apply(PLAN.format(**old, closed="false"))
    loyal = world.grant("legacy", starts="2026-02-01")
    world.apply(PLAN.format(**old, closed="true"))
    for who in (customer, loyal):
        page = forms(browser.get(f"/entitlements/{who}"))
        assert {'"legacy"' in page[name] for name in ("upgrade", "change")} == {who == loyal}


def test_a_use_that_was_given_back_is_not_offered_again(world, browser, form, customer):
    address = f"/entitlements/{customer}"
    page = browser.post(f"{address}/consume", data=form | {"LimitKey": "exports", "Quantity": "5"})
    use = re.search(r'option value="(.*?)"', forms(page)["reverse"])[1]
    page = browser.post(f"{address}/reverse", data=form | {"ConsumeLedgerEntryId": use})
    assert "reverse" not in forms(page)


@pytest.mark.parametrize(
    ("chosen", "said", "left"),
    [
        ({}, "Lasting exports: from 50 to 0", (90, 0)),
        ({"Lasting": "false"}, "s exports: from 100 to 40", (40, 50)),
    ],
)
def test_credits_are_taken_from_top_ups_first(world, browser, form, customer, chosen, said, left):
    address, fields = f"/entitlements/{customer}/adjust", form | {"LimitKey": "exports"}
    browser.post(address, data=fields | {"Quantity": "50", "Lasting": "true"})
    fields |= chosen | {"Quantity": "-60"}
    assert said in browser.post(f"{address}/confirm", data=fields).text
    browser.post(address, data=fields)
    balance = world.subscription(customer).balances["exports"]
    assert (balance.allowance_left, balance.lasting_left) == tuple(map(Decimal, left))


def test_all_free_time_is_taken_back_and_the_billing_day_returns(world, browser, form):
    world.at("2026-02-10")
    customer = world.grant(starts="2026-01-31T09:30:17.25")
    address, paid_until = f"/entitlements/{customer}", world.subscription(customer).period.ends_at
    browser.post(f"{address}/extend", data=form | {"UntilUtc": "2026-03-20T00:00"})
    refused = browser.post(f"{address}/shorten/confirm", data=form | {"Shorten": "true"})
    assert "Give either “Until” or “All of it”" in refused.text
    page = browser.post(f"{address}/shorten", data=form | {"TakeBackAll": "true"})
    assert "shorten" not in forms(page)
    world.run("2026-03-01")
    assert world.subscription(customer).period.ends_at == paid_until.replace(month=3, day=31)


def test_a_top_up_with_a_date_goes_before_the_plans_credits(world, browser, form, customer):
    address, fields = f"/entitlements/{customer}/adjust", form | {"LimitKey": "exports"}
    for lapse in ("2026-06-01T00:00", "2026-09-01T00:00"):
        browser.post(address, data=fields | {"Quantity": "20", "ExpiresAtUtc": lapse})
    browser.post(address, data=fields | {"Quantity": "-25"})
    after = world.subscription(customer)
    assert after.balances["exports"].allowance_left == 100
    assert [(lot.expires_at.month, lot.remaining) for lot in after.lots["exports"]] == [(6, 15)]
