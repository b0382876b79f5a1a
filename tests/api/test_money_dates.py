"""The wiring of a payment's own date, of money that comes back, and of the recovery figures."""

from domain import commands
from tasks.reports import revenue
from tests.api.conftest import refusal
from tests.support.billing import declines
from tests.support.payments import halfway, record_payment, upgrade


def moved(world, month):
    return world.do(revenue.report, month, "UTC").moved["EUR"]


def recovery(world):
    (figures,) = world.do(revenue.report, "2026-02", "UTC").by_currency["EUR"]
    return [figures[name] for name in ("declined", "recovered", "still_open", "lost")]


def declined(world, **grant):
    entitlement = world.grant(**grant)
    world.billing.will(declines())
    world.run("2026-02-05")
    return entitlement


def test_a_transfer_counts_in_the_month_that_it_came(api, world):
    path = f"/renewal-operations/{world.operation(world.grant()).id}/record-payment"
    world.at("2026-02-13")
    body = {"ExternalReference": "bank-1", "PaidAtUtc": "2026-01-30T00:00:00Z"}
    assert refusal(api.post(path, json=body | {"Amount": 28})) == (409, "amount_too_low", "Amount")
    api.data("POST", path, body | {"Amount": 29})
    assert [moved(world, month)["collected"] for month in ("2026-01", "2026-02")] == [29, 0]


def test_a_chargeback_beyond_the_payment_is_won_once(api, world):
    path = f"/renewal-operations/{world.operation(world.grant()).id}/record-refund"
    world.run("2026-02-05")
    api.data("POST", path, {"Amount": 5})
    api.data("POST", path, {"Chargeback": True, "ExternalReference": "dp_1"})
    assert (moved(world, "2026-02")["refunded"], world.violations()) == (34, [])
    for wrong, answer in [
        ({"Reverses": "dp_2"}, (409, "not_refunded", "Reverses")),
        ({"Reverses": "dp_1", "Amount": 5}, (400, "invalid", "Amount")),
    ]:
        assert refusal(api.post(path, json=wrong)) == answer
    api.data("POST", path, {"Reverses": "dp_1"})
    api.data("POST", path, {"Reverses": "dp_1"}, warns=["already_recorded"])
    assert refusal(api.post(path, json={"Reverses": "dp_1:reversed"}))[0] == 409
    assert moved(world, "2026-02")["refunded"] == 5


def test_a_declined_upgrade_is_no_debt(world):
    entitlement = halfway(world)
    world.billing.will(declines())
    upgrade(world, entitlement, seats=2)
    world.run()
    assert recovery(world) == [0, 0, 0, 0]


def test_a_debt_counts_as_what_was_last_owed(api, world):
    entitlement = declined(world, seats=3)
    api.data("POST", f"/entitlements/{entitlement}/change", {"Seats": 1})
    assert recovery(world) == [29, 0, 29, 0]
    record_payment(world, world.operation(entitlement).id)
    assert recovery(world) == [29, 29, 0, 0]


def test_a_debt_counts_once_through_a_cancel_that_is_taken_back(world):
    entitlement = declined(world)
    world.cancel(entitlement)
    assert recovery(world) == [29, 0, 0, 29]
    world.change(entitlement, commands.uncancel)
    world.run()
    assert recovery(world) == [29, 29, 0, 0]
