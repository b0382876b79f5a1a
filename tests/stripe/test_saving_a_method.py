from functools import partial

import pytest

from domain import commands
from domain.commands.update import Details
from domain.errors import Conflict
from tasks.commands.method_setups import PAGES_A_DAY, ask, come_back, find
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
    setup, session = opened(world, declined)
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
