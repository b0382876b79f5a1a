"""The wiring of refunds. Their rules are tested without servers."""

from decimal import Decimal

import pytest

from persistence.lists import refunds
from tests.api.conftest import refusal
from tests.api.test_reference_routes import STATEMENTS


@pytest.fixture
def february(world):
    """The operation that has paid 29 EUR for the present period."""
    operation = world.operation(world.grant())
    world.run("2026-02-05")
    return operation


def route(operation):
    return f"/renewal-operations/{operation.id}/record-refund"


def test_a_refund_counts_once_and_shows_on_its_statement(api, world, february):
    world.at("2026-02-10")
    body = {"Amount": 9.1, "ExternalReference": "re_1", "RefundedAtUtc": "2026-02-08T00:00:00Z"}
    api.data("POST", route(february), body)
    api.data("POST", route(february), body, warns=["already_recorded"])
    for wrong, answer in [
        (body | {"Amount": 5}, (409, "duplicate_reference", "ExternalReference")),
        ({"Amount": 19.91}, (409, "amount_too_high", "Amount")),
        ({"Amount": "1e-30"}, (400, "invalid", "Amount")),
        ({"RowVersion": str(february.row_version)}, (409, "stale_row_version", "RowVersion")),
    ]:
        assert refusal(api.post(route(february), json=wrong)) == answer
    assert world.subscription(february.entitlement_id).period.refunded == Decimal("9.1")
    api.data("POST", route(february))

    (statement,) = api.get(STATEMENTS).json()["data"]
    listed = [
        (r["amount"], r["refundedAt"], r.get("externalReference")) for r in statement["refunds"]
    ]
    assert listed == [(9.1, "2026-02-08T00:00:00Z", "re_1"), (19.9, "2026-02-10T00:00:00Z", None)]


def test_a_chargeback_of_an_old_period_stops_the_next_bill(api, world, february):
    world.run("2026-03-05")
    api.data("POST", route(february), {"Chargeback": True})
    world.run("2026-04-05")
    assert (world.status(february.entitlement_id), len(world.billing.calls)) == ("Suspended", 2)


def test_a_bill_that_was_paid_ahead_takes_its_refund_into_its_period(api, world):
    entitlement = world.grant()
    operation = world.operation(entitlement)
    assert refusal(api.post(route(operation))) == (409, "not_paid", None)
    paid = {"ExternalReference": "transfer-1"}
    api.data("POST", f"/renewal-operations/{operation.id}/record-payment", paid)
    api.data("POST", route(operation), {"Amount": 4})
    world.run("2026-02-05")
    assert world.subscription(entitlement).period.refunded == 4


def test_a_reference_counts_for_one_bill_even_in_a_race(api, world, monkeypatch):
    first, second = (world.operation(world.grant(owner=owner)) for owner in "ab")
    world.run("2026-02-05")
    body, taken = {"ExternalReference": "re_1"}, (409, "duplicate_reference", "ExternalReference")
    api.data("POST", route(first), body)
    assert refusal(api.post(route(second), json=body)) == taken
    monkeypatch.setattr(refunds, "by_reference", lambda *_: None)  # As if not committed yet.
    assert refusal(api.post(route(second), json=body)) == taken
