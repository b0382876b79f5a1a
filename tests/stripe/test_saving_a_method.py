from functools import partial

import pytest

from domain import commands
from domain.commands.update import Details
from domain.errors import Conflict
from tasks.commands.method_setups import PAGES_A_DAY, ask, come_back, find
from tasks.gateways.billing import news_warnings
from tasks.gateways.stripe.listening.listen import listen
from tasks.gateways.stripe.listening.setups import answer_setups
from tests.support import billing as it
from tests.support.stripe import refuses
from tests.support.stripe_checkout import HostingStripe


@pytest.fixture
def billing():
    with it.running_billing(HostingStripe) as started:
        yield started


@pytest.fixture
def declined(world):
    world.configure(public_url="https://pay.example.com")
    entitlement = world.grant(payment_method_id="pm_old")
    world.billing.will(it.declines("insufficient_funds"))
    world.run("2026-02-05")
    world.at("2026-02-05T12:00")
    return entitlement


def opened(world, entitlement):
    setup = world.do(ask, entitlement, "EUR")
    answer_setups(world.services)
    return setup, world.billing.sessions.get(world.do(find, setup).session_id)


def state_on_return(world, setup):
    world.do(come_back, setup)
    answer_setups(world.services)
    return world.do(find, setup).state


def method_of(world, entitlement):
    return world.subscription(entitlement).entitlement.payment_method_id


def let_the_wait_pass(world):
    world.sql("UPDATE method_setups SET due_at = now() WHERE due_at IS NOT NULL")
    answer_setups(world.services)


@pytest.mark.parametrize("told_by", ["return", "event", "nothing"])
def test_the_saved_method_pays_the_declined_renewal(world, billing, declined, told_by):
    setup, session = opened(world, declined)
    assert session["success_url"] == f"https://pay.example.com/customer/payment-method/{setup}/done"
    assert (state_on_return(world, setup), method_of(world, declined)) == ("open", "pm_old")
    method = billing.fill_in(session)
    if told_by == "return":
        state_on_return(world, setup)
    elif told_by == "event":
        listen(world.services)
    else:
        let_the_wait_pass(world)
    assert (method_of(world, declined), billing.charges) == (method, {})
    world.run()
    assert [billing.intents[each]["payment_method"] for each in billing.charges] == [method]
    assert len(world.periods(declined)) == 1


@pytest.mark.parametrize("kind", ["ideal", "bancontact"])
def test_the_sepa_method_that_a_bank_redirect_makes_pays(world, billing, declined, kind):
    setup, session = opened(world, declined)
    debit = billing.fill_in(session, kind=kind)
    assert state_on_return(world, setup) == "saved"
    world.run()
    assert [billing.intents[each]["payment_method"] for each in billing.charges] == [debit]
    shown = world.subscription(declined).entitlement.method
    assert (shown.kind, shown.last4) == ("sepa_debit", "3000")


@pytest.mark.parametrize(("saved", "charges"), [("new", 1), ("old", 0)])
@pytest.mark.parametrize("on_our_page", [True, False])
def test_an_advised_wait_binds_only_its_card(world, billing, saved, charges, on_our_page):
    def mastercard(fingerprint):
        return {"type": "card", "card": {"brand": "mastercard", "fingerprint": fingerprint}}

    world.configure(public_url="https://pay.example.com")
    entitlement = world.grant(payment_method_id="pm_old")
    billing.customers["cus-1"], billing.method_details["pm_old"] = (
        {"id": "cus-1"},
        mastercard("old"),
    )
    advice = {"Outcome": "declined", "NetworkAdvice": "30"}
    billing.will(lambda call: call.answer(200, call.decide(advice)))
    world.run("2026-02-05")
    world.at("2026-02-11")
    method = billing.fill_in(opened(world, entitlement)[1]) if on_our_page else "pm_2"
    billing.method_details[method] = mastercard(saved)
    if not on_our_page:
        billing.attach({"customer": "cus-1"}, method)
    listen(world.services)
    world.run()
    assert [each["payment_method"] for each in billing.intents.values()][1:] == [method] * charges
    assert len(billing.charges) == charges


def test_a_removed_method_costs_no_decline(world, billing):
    entitlement = world.grant(payment_method_id="pm_old")
    billing.refuses_detached_on = "confirm"
    billing.detach({}, "pm_old")
    world.run("2026-02-05")
    assert (len(billing.charges), len(world.periods(entitlement))) == (1, 1)
    assert world.violations() == []


def test_a_bank_account_is_used_once_it_is_confirmed(world, billing, declined):
    setup, session = opened(world, declined)
    method = billing.fill_in(session, "requires_action")
    assert (state_on_return(world, setup), method_of(world, declined)) == ("verifying", "pm_old")
    billing.confirm_setup(session["setup_intent"])
    let_the_wait_pass(world)
    assert method_of(world, declined) == method


@pytest.mark.parametrize("changed_at", ["stripe", "home"])
def test_another_customers_method_is_never_used(world, billing, declined, changed_at):
    setup, session = opened(world, declined)
    if changed_at == "stripe":
        session["customer"] = "cus-2"
    else:
        world.change(declined, partial(commands.update, details=Details(billing_customer_id="c2")))
    method = billing.fill_in(session)
    assert state_on_return(world, setup) == "failed"
    assert method_of(world, declined) != method


def test_a_refusal_is_told_at_once_and_an_outage_loses_no_method(world, billing, declined):
    billing.on("add_session", refuses(403))
    assert world.do(find, opened(world, declined)[0]).state == "failed"
    assert "could not open Stripe's page" in world.do(news_warnings)[0]
    setup, session = opened(world, declined)
    assert world.do(news_warnings) == []
    billing.fill_in(session)
    billing.on("session", refuses(500))
    assert [state_on_return(world, setup) for _ in range(2)] == ["open", "saved"]


def test_pages_are_reused_limited_and_short_lived(world, billing, declined):
    for _ in range(PAGES_A_DAY):
        setup, session = opened(world, declined)
        assert world.do(ask, declined, "EUR") == setup
        session["status"] = "expired"
        assert state_on_return(world, setup) == "failed"
    with pytest.raises(Conflict, match="times a day"):
        world.do(ask, declined, "EUR")
    world.sql("UPDATE method_setups SET asked_at = now() - interval '25 hours'")
    assert world.do(find, setup) is None
    assert opened(world, declined)[1]["status"] == "open"
