"""docs/selling.md: its price list is sold for four months, and its recipes are run."""

import re

import pytest

from domain.model.states import Role
from renewals_client import Refused, Renewals
from tasks.operating.tokens import create_token
from tests.support.billing import SECRET
from tests.support.processes import ROOT

PAGE = (ROOT / "docs/selling.md").read_text()
PRICE_LIST = (ROOT / "examples/price_list.toml").read_text()
RECIPES = {}
exec("\n".join(re.findall("```py\n(.*?)```", PAGE, re.S)), RECIPES)


@pytest.fixture(autouse=True)
def price_list(world, wire):
    world.apply(PRICE_LIST)
    world.configure(events_url=world.billing.url, events_secret=SECRET, event_types="all")


def heard(world, kind):
    world.run()
    calls = [call for call in world.billing.calls if call.document.get("type") == kind]
    with Renewals("http://test", "-", events_secret=SECRET) as receiver:
        return [receiver.verify_event(call.body, call.headers) for call in calls]


def paid(client, owner):
    return [f"{each.amount:.2f} {each.currency}" for each in reversed(client.payments(owner))]


def test_four_months_of_currencies_add_ons_a_discount_and_a_pack(client, world):
    client.subscribe("ann", "pro", bill_now=True, wait=30, addons={"scan": 1}, discount="launch")
    client.subscribe("bob", "pro", bill_now=True, wait=30, currency="USD")
    client.subscribe("cat", "pro", bill_now=True, wait=30)
    world.run("2026-04-16")
    client.buy("bob", "small")
    client.upgrade("cat", addons={"scan": 1})
    assert client.access("cat", "scans").balance == 10
    world.run("2026-05-01")
    client.change("cat", addons={})
    world.run("2026-06-01")
    world.run("2026-07-01")

    assert paid(client, "ann") == ["24.50 EUR"] * 3 + ["35.00 EUR"]
    assert paid(client, "bob") == ["33.00 USD", "9.00 USD"] + ["33.00 USD"] * 3
    assert paid(client, "cat") == ["30.00 EUR", "2.50 EUR", "35.00 EUR", "30.00 EUR", "30.00 EUR"]
    assert client.access("bob", "credits").balance == 1500


def test_the_top_up_buys_once_for_an_event_and_stops_at_its_cap(client, world):
    def run_low():
        client.consume("ann", "credits", client.access("ann", "credits").balance - 99)
        event = heard(world, "credits.low")[-1]
        assert (event.limit_key, event.balance) == ("credits", 99)
        RECIPES["top_up"](client, event)
        RECIPES["top_up"](client, event)
        return client.access("ann", "credits").balance

    client.subscribe("ann", "pro", bill_now=False)
    assert [run_low() for _ in range(4)] == [599, 599, 599, 99]
    world.run("2026-05-01")
    world.run("2026-05-02")
    assert run_low() == 599
    assert paid(client, "ann") == ["8.00 EUR"] * 3 + ["30.00 EUR", "8.00 EUR"]


def test_the_top_up_buys_nothing_for_credits_that_were_only_reserved(client, world):
    client.subscribe("ann", "pro", bill_now=False)
    client.consume("ann", "credits", 10)
    RECIPES["write"](client, "ann", lambda: 10)
    RECIPES["top_up"](client, heard(world, "credits.low")[-1])
    assert paid(client, "ann") == []


def test_the_top_up_takes_a_refusal_as_its_answer(client, world):
    client.subscribe("ann", "pro", bill_now=False)
    client.consume("ann", "credits", 950)
    world.apply(PRICE_LIST.replace("[packs.small]", "[packs.small]\nclosed = true"))
    RECIPES["top_up"](client, heard(world, "credits.low")[-1])
    assert paid(client, "ann") == []


def test_a_closed_pack_is_sold_no_more(client, world):
    client.subscribe("ann", "pro", bill_now=False)
    world.apply(PRICE_LIST.replace("[packs.small]", "[packs.small]\nclosed = true"))
    with pytest.raises(Refused, match="no longer sold"):
        client.buy("ann", "small")


def test_the_reservation_revives_nothing_at_a_renewal(client, world):
    def job():
        world.run("2026-05-01")
        return 10

    client.subscribe("ann", "pro", bill_now=False)
    RECIPES["write"](client, "ann", job)
    assert client.access("ann", "credits").balance == 1000


def test_the_invoice_is_made_from_lines_and_billing_is_never_asked(wire, world):
    token = world.do(create_token, "office", Role.OPERATOR)[1]
    with Renewals("http://test", token, timeout=60, transport=wire) as office:
        office.subscribe("acme", "enterprise", bill_now=True, pays_by_invoice=True)
        assert office.allowed("acme", "credits")
        world.run()
        (event,) = heard(world, "renewal.invoiced")
        assert RECIPES["invoice"](event) == "1 x Enterprise: 6000.00\nTotal: 6000.00 EUR"
        assert office.allowed("acme", "credits")
        world.run("2026-04-25")
        office.record_payment(event.operation_id, "transfer-1")
        assert paid(office, "acme") == ["6000.00 EUR"]
    assert all("type" in call.document for call in world.billing.calls)
