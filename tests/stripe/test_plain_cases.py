"""What any Stripe account in test mode can show. `make test-stripe` points these at yours."""

import os

import pytest
import stripe

from tests.support.stripe import FAILING_TOKEN, KEY

DUE = "2026-02-05"
GOOD_CARD = {"token": "tok_visa"}
# It can be saved, and then fails. Stripe takes its number only where raw card data is switched on.
FAILING_CARD = (
    {"number": "4000000000000341", "exp_month": 12, "exp_year": 2040}
    if os.environ.get("TEST_STRIPE_RAW_CARDS")
    else {"token": FAILING_TOKEN}
)


@pytest.fixture
def account(world):
    key, url = os.environ.get("TEST_STRIPE_KEY"), os.environ.get("TEST_STRIPE_URL")
    if key:
        assert url and "_test_" in key, "Give TEST_STRIPE_URL too, and a test key."
        world.configure(stripe_key=key, stripe_url=url, billing_rate=None)
    else:
        key, url, world.billing.knows_everyone = KEY, world.billing.url, False
    stripe.enable_telemetry = False
    return stripe.StripeClient(key, base_addresses={"api": url}).v1


def add_card(account, customer, card, default=True):
    method = account.payment_methods.create({"type": "card", "card": card}).id
    account.payment_methods.attach(method, {"customer": customer})
    if default:
        account.customers.update(customer, {"invoice_settings": {"default_payment_method": method}})


def subscriber(world, account, card=None, default=True):
    customer = account.customers.create().id
    if card:
        add_card(account, customer, card, default)
    return world.grant(billing_customer_id=customer), customer


def intents(account, customer):
    found = account.payment_intents.list({"customer": customer}).data
    return sorted((each.status, each.amount, each.currency) for each in found)


@pytest.mark.parametrize("default", [True, False], ids=["its default", "its only one"])
def test_each_period_is_charged_once_to_the_saved_card(world, account, default):
    entitlement, customer = subscriber(world, account, GOOD_CARD, default)
    world.run(DUE)
    world.run("2026-03-05")
    assert intents(account, customer) == [("succeeded", 2900, "eur")] * 2
    assert len(world.periods(entitlement)) == 2
    assert {row[0][:3] for row in world.sql("SELECT invoice_reference FROM statements")} == {"pi_"}


def test_the_owners_id_stands_in_for_a_billing_customer(world, account):
    customer = account.customers.create().id
    add_card(account, customer, GOOD_CARD)
    world.grant(owner=customer, seats=3)
    world.run(DUE)
    assert intents(account, customer) == [("succeeded", 8700, "eur")]


def test_a_declined_payment_is_cancelled_and_a_new_card_pays(world, account):
    entitlement, customer = subscriber(world, account, FAILING_CARD)
    world.run(DUE)
    failed = world.operation(entitlement)
    assert (failed.failure_code, world.status(entitlement)) == ("generic_decline", "PastDue")
    add_card(account, customer, GOOD_CARD)
    world.run("2026-02-06")
    assert intents(account, customer) == [("canceled", 2900, "eur"), ("succeeded", 2900, "eur")]
    assert world.status(entitlement) == "Active"


def test_no_payment_method_is_a_decline_that_says_so(world, account):
    entitlement, customer = subscriber(world, account)
    world.run(DUE)
    assert world.operation(entitlement).failure_code == "no_payment_method"
    assert (world.status(entitlement), intents(account, customer)) == ("PastDue", [])


@pytest.mark.parametrize("customer", ["cus_nobody", "a/../b"])
def test_an_unknown_customer_starts_no_grace_and_is_no_unknown_outcome(world, account, customer):
    entitlement = world.grant(billing_customer_id=customer)
    world.run(DUE)
    world.run("2026-03-01")
    assert world.operation(entitlement).failure_code == "stripe_unknown_customer"
    assert world.status(entitlement) == "Active"
    assert world.subscription(entitlement).unanswered_charge is None


def test_a_payment_that_the_database_has_forgotten_is_found_and_not_made_again(world, account):
    entitlement, customer = subscriber(world, account, GOOD_CARD)
    with world.forgetting():
        world.run(DUE)
    assert world.periods(entitlement) == []
    world.run(DUE)
    assert intents(account, customer) == [("canceled", 2900, "eur"), ("succeeded", 2900, "eur")]
    assert len(world.periods(entitlement)) == 1
