"""The wiring of money outside the schedule. Its rules are tested without servers."""

from decimal import Decimal
from uuid import UUID

import pytest

from domain.renewal.carrying import carry
from persistence.lists import payments
from tests.api.conftest import refusal
from tests.api.test_reference_routes import STATEMENTS
from tests.support.billing import declines

STALE = (409, "quote_stale", "Quote")


@pytest.fixture
def path(world):
    """Of a subscription at 29 EUR a seat, with half of April left."""
    entitlement = world.grant(starts="2026-04-01")
    world.at("2026-04-16")
    return f"/entitlements/{entitlement}"


def test_an_upgrade_bills_what_its_dry_run_said(api, world, path):
    body = {"Seats": 3, "IdempotencyKey": "click-1"}
    quote = api.data("POST", f"{path}/upgrade", body | {"DryRun": True})
    assert quote.pop("Quote")
    assert sum(line["Amount"] for line in quote["Lines"]) == 29
    assert quote == {
        "Lines": quote["Lines"],
        "Amount": 29,
        "Currency": "EUR",
        "EndsAtUtc": "2026-05-01T00:00:00Z",
        "RenewalOperationId": None,
    }
    bill = api.data("POST", f"{path}/upgrade", body)
    assert bill | {"RenewalOperationId": None} == quote | {"Quote": None}
    assert api.data("POST", f"{path}/upgrade", body) == bill
    waiting = api.data("GET", path)
    assert (waiting["Seats"], waiting["OpenUpgrade"]["Seats"]) == (1, 3)

    world.run()
    done = api.data("GET", path)
    assert (done["Seats"], done["OpenUpgrade"]) == (3, None)
    assert api.data("GET", f"/renewal-operations/{bill['RenewalOperationId']}")["IsUpgrade"]
    (statement,) = api.get(STATEMENTS).json()["data"]
    assert (statement["isUpgrade"], statement["price"]["totalSP"]) == (True, 29)


def quoted(api, path, **body):
    return body | {"Quote": api.data("POST", f"{path}/upgrade", body | {"DryRun": True})["Quote"]}


def test_a_quote_holds_its_amount_through_time_and_use_and_bills_once(api, world, path):
    body = quoted(api, path, Seats=3)
    world.at("2026-04-16T00:59")
    api.data("POST", f"{path}/quantity/consume", {"LimitKey": "exports", "Quantity": 1})
    assert api.data("POST", f"{path}/upgrade", {"Seats": 3, "DryRun": True})["Amount"] < 29
    bill = api.data("POST", f"{path}/upgrade", body)
    world.run("2026-04-17")
    assert api.data("POST", f"{path}/upgrade", body) == bill
    assert [call.document["Amount"] for call in world.billing.calls] == ["29.00"]


@pytest.mark.parametrize(
    ("action", "fields"),
    [("cancel", {}), ("pause", {}), ("suspend", {}), ("change", {"Seats": 2, "When": "now"})],
)
def test_a_quote_is_stale_after_a_change(api, world, path, action, fields):
    body = quoted(api, path, Seats=3)
    assert api.post(f"{path}/{action}", json=fields).status_code == 200
    assert refusal(api.post(f"{path}/upgrade", json=body)) == STALE
    assert api.data("GET", path)["OpenUpgrade"] is None


def test_a_quote_is_stale_after_a_refund(api, world, path):
    renewal = api.data("GET", path)["RenewalOperationId"]
    world.run("2026-05-10")
    body = quoted(api, path, Seats=3)
    api.post(f"/renewal-operations/{renewal}/record-refund", json={"Amount": 5}).raise_for_status()
    assert refusal(api.post(f"{path}/upgrade", json=body)) == STALE


def test_a_quote_is_stale_after_a_change_that_waits(api, world, path):
    body = quoted(api, path, Seats=3)
    api.post(f"{path}/change", json={"Seats": 2}).raise_for_status()
    assert refusal(api.post(f"{path}/upgrade", json=body)) == STALE


def test_a_quote_is_stale_after_a_change_of_what_is_carried(api, world, path):
    body = quoted(api, path, Seats=3)

    def credit(work):
        subscription = work.lock_entitlement(UUID(path.rpartition("/")[2]))
        carry(subscription, Decimal(-5), "EUR", subscription.by_the_clock("carried"), work.now)
        work.save()

    world.do(credit)
    assert refusal(api.post(f"{path}/upgrade", json=body)) == STALE
    bill = api.data("POST", f"{path}/upgrade", quoted(api, path, Seats=3))
    lines = [(line["Kind"], line["Amount"]) for line in bill["Lines"]]
    assert (bill["Amount"], lines) == (24, [("plan", 43.5), ("unused", -14.5), ("carried", -5)])
    world.run()
    (statement,) = api.get(STATEMENTS).json()["data"]
    assert [line["kind"] for line in statement["lines"]] == ["plan", "unused", "carried"]


def test_going_back_up_to_what_was_paid_for_completes_without_a_bill(api, world, path):
    api.data("POST", f"{path}/upgrade", {"Seats": 3})
    world.run()
    api.post(f"{path}/change", json={"Seats": 1, "When": "now"}).raise_for_status()
    assert api.data("POST", f"{path}/upgrade", quoted(api, path, Seats=2))["Amount"] == 0
    done = api.data("GET", path)
    assert (done["Seats"], done["OpenUpgrade"]) == (2, None)
    assert len(api.get(STATEMENTS).json()["data"]) == 1


def test_a_quote_is_for_one_request_and_one_hour_or_a_day_if_paid(api, world, path):
    body = quoted(api, path, Seats=3)
    for wrong in ({"Seats": 4}, {"Quote": "ä"}, {"Quote": ""}, {"Quote": "A" * 72}):
        assert refusal(api.post(f"{path}/upgrade", json=body | wrong)) == STALE
    world.at("2026-04-16T01:01")
    assert refusal(api.post(f"{path}/upgrade", json=body)) == STALE
    body |= {"Paid": True, "Amount": 29, "ExternalReference": "pi_1"}
    assert api.data("POST", f"{path}/upgrade", body)["Amount"] == 29
    assert refusal(api.post(f"{path}/upgrade", json=body | {"ExternalReference": "pi_2"})) == STALE


def test_a_declined_upgrade_is_cancelled_and_says_why(api, world, path):
    world.billing.will(declines("card_expired"))
    bill = api.data("POST", f"{path}/upgrade", {"Seats": 3})
    world.run()
    closed = api.data("GET", f"/renewal-operations/{bill['RenewalOperationId']}")
    assert (closed["Status"], closed["FailureCode"]) == (4, "card_expired")


def test_an_upgrade_that_a_checkout_took_the_money_for_calls_nobody(api, world, path):
    paid = {"Seats": 3, "Paid": True, "Amount": 30, "ExternalReference": "pi_1"}
    for wrong, expected in (
        ({"Amount": None}, (400, "invalid", "Amount")),
        ({"Paid": None}, (400, "invalid", "Paid")),
        ({"ExternalReference": None}, (400, "invalid", "ExternalReference")),
        ({"dry_run": True}, (400, "invalid", "Body")),
        ({"Amount": 28.99}, (409, "amount_too_low", "Amount")),
        ({"Amount": 28.99, "DryRun": True}, (409, "amount_too_low", "Amount")),
    ):
        assert refusal(api.post(f"{path}/upgrade", json=paid | wrong)) == expected
    assert api.data("POST", f"{path}/upgrade", paid)["Amount"] == 30
    world.run()
    assert (api.data("GET", path)["Seats"], world.billing.calls) == (3, [])


def test_a_payment_recorded_early_shows_and_counts_once(api, path):
    record = f"/renewal-operations/{api.data('GET', path)['RenewalOperationId']}/record-payment"
    assert refusal(api.post(record)) == (400, "invalid", "ExternalReference")
    api.data("POST", record, {"ExternalReference": "bank-1"})
    api.data("POST", record, {"ExternalReference": "bank-1"}, warns=["already_recorded"])
    assert api.data("GET", path)["IsPaidAhead"]


def test_the_loser_of_a_race_for_one_reference_is_told(api, world, path, monkeypatch):
    other = f"/entitlements/{world.grant(starts='2026-04-01')}"
    # Neither request sees the other's payment before it writes its own.
    monkeypatch.setattr(payments, "operation_paid_as", lambda db, reference: None)
    paid = {"Seats": 3, "Paid": True, "Amount": 29, "ExternalReference": "pi_1"}
    api.data("POST", f"{path}/upgrade", paid)
    second = api.post(f"{other}/upgrade", json=paid)
    assert refusal(second) == (409, "duplicate_reference", "ExternalReference")
    assert api.data("GET", other)["Seats"] == 1


def test_a_grant_is_billed_now_and_an_own_price_is_dropped(api, world):
    world.at("2026-04-01")
    body = {"PlanId": "pro", "Owner": {"EntityInstanceId": "u"}, "BillNow": True}
    granted = api.data("POST", "/entitlements", body | {"Price": {"Amount": 5, "Currency": "EUR"}})
    path = f"/entitlements/{granted['Id']}"
    world.run()
    paid = api.data("GET", path)
    assert (granted["HasAccess"], paid["HasAccess"]) == (False, True)
    assert [each["EndsAtUtc"][:10] for each in paid["Periods"]] == ["2026-05-01"]
    assert api.data("POST", f"{path}/change", {"UsePlanPrice": True})["NextRenewal"]["Amount"] == 29


def test_a_paid_quote_that_is_reported_after_the_renewal_is_stale(api, world):
    path = f"/entitlements/{world.grant(starts='2026-04-01')}"
    world.at("2026-04-30T18:00")
    quoted = api.data("POST", f"{path}/upgrade", {"Seats": 3, "DryRun": True})
    world.run("2026-05-01T06:00")
    paid = {"Seats": 3, "Paid": True, "ExternalReference": "pi_1", "Quote": quoted["Quote"]}
    for amount in (quoted["Amount"], 100):  # The second would cover today's price.
        answer = api.post(f"{path}/upgrade", json=paid | {"Amount": amount})
        assert refusal(answer) == (409, "quote_stale", "Quote")
    assert api.data("GET", path)["Seats"] == 1
