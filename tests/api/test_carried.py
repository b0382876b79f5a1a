"""What is carried, as it is stored and shown. tests/rules/test_carrying.py has the rules."""

from decimal import Decimal

from domain.renewal.carrying import carry
from persistence.operating import installation
from persistence.reports import money
from persistence.subscriptions import store
from tasks.operating import expectations
from tasks.reports.forecast import forecast
from tests.support.billing import is_down
from tests.support.world import CATALOG

WITH_A_LEAST_BILL = CATALOG.replace(
    "[policies.standard]", '[policies.standard]\nleast_bill = { EUR = "0.50" }'
)


def test_a_small_upgrade_moves_no_money_and_shows_in_the_next_bill(world, api, cli):
    world.apply(WITH_A_LEAST_BILL)
    entitlement = world.grant()
    path = f"/entitlements/{entitlement}"
    world.run("2026-02-04T16:00")
    api.data("POST", f"{path}/upgrade", {"Seats": 2})  # 8 hours of 31 days at 29.00.
    world.run()

    shown = api.data("GET", path)
    assert (shown["Seats"], shown["Carried"]) == (2, [{"Amount": 0.31, "Currency": "EUR"}])
    assert shown["NextRenewal"]["Amount"] == 58.31
    listed = world.do(lambda work: money.bills_of(work.db, [world.operation(entitlement).id]))
    assert [bill.amount for bill in listed.values()] == [Decimal("58.31")]
    assert "0.31 EUR" in cli("entitlements", "show", str(entitlement)).out
    assert (world.billing.calls, api.data("GET", "/payments")["Items"]) == ([], [])

    world.run("2026-02-05")
    assert [each["Amount"] for each in api.data("GET", "/payments")["Items"]] == [58.31]
    assert api.data("GET", path)["Carried"] == []
    assert world.violations() == []


def test_health_lists_a_credit_of_an_ended_subscription_until_it_is_refunded(world, api, cli):
    def credit(subscription, cause, now):
        carry(subscription, Decimal("-20.00"), "EUR", cause, now)
        return subscription.added[-1]

    entitlement = world.grant()
    paid = world.operation(entitlement).id
    world.run("2026-02-05")
    world.change(entitlement, credit)
    world.cancel(entitlement)
    assert "20.00 EUR" not in cli("status").out
    world.run("2026-03-06")
    assert "20.00 EUR" in cli("status").out

    api.data("POST", f"/renewal-operations/{paid}/record-refund", {"Amount": 20})
    assert "20.00 EUR" not in cli("status").out
    assert world.violations() == []


def test_a_stored_bill_keeps_every_digit_of_what_it_carries(world):
    def owe(subscription, cause, now):
        carry(subscription, Decimal("12.50"), "EUR", cause, now)
        return subscription.added[-1]

    entitlement = world.grant()
    world.change(entitlement, owe)
    world.billing.usually = is_down
    world.run("2026-02-05")

    (stored,) = world.do(lambda work: store.load(work.db, [entitlement]))
    assert str(stored.statement.carried) == "12.50"


def test_what_is_expected_follows_the_least_bill_of_a_new_gateway(world):
    entitlement = world.grant()
    world.at("2026-01-06")
    operation = world.operation(entitlement).id

    for least_bills, billed in (({"EUR": Decimal(30)}, 0), ({}, 29)):
        world.do(lambda work, it=least_bills: installation.set_least_bills(work.db, it))
        expectations.restate(world.services)
        listed = world.do(lambda work: money.bills_of(work.db, [operation]))
        assert sum(bill.amount for bill in listed.values()) == billed
        assert forecast(world.services, 40).lines[0].amount == billed
