from uuid import uuid4

import pytest

from domain import commands
from tests.api.conftest import refusal
from tests.support import billing as it
from tests.support.failures import billed_next, one_left_and_one_in_grace
from worker.api import operations as routes
from worker.inputs.fields import Renewal


@pytest.fixture
def three(world):
    """Failed, failed and still to come; the owners' names tell them apart."""
    granted = [
        world.grant("pro", "2026-01-01", owner_name="100% Juice"),
        world.grant("each", "2026-01-02", owner_name="a_b"),
        world.grant("free", "2026-01-20", owner_name="AxB Müller"),
    ]
    world.billing.will(it.declines("card_expired"), it.is_down)
    world.run("2026-02-02")
    return [world.operation(each) for each in granted]


def test_every_filter_narrows_the_list(api, three):
    for query, expected in [
        ({}, [3, 2, 1]),
        ({"status": "3"}, [2, 1]),
        ({"Status": "pending", "PlanId": ""}, [3]),
        ({"OperationKind": 1}, []),
        ({"PLANID": "each"}, [2]),
        ({"ModelId": "cloud", "Page": 2, "PageSize": 2}, [1]),
        ({"ModelId": "other"}, []),
        ({"EntitlementId": str(three[2].entitlement_id).upper()}, [3]),
        ({"EntitlementId": "example"}, []),
        ({"DueFromUtc": "2026-02-02T01:00:00+01:00", "DueToUtc": "2026-02-20"}, [3, 2]),
        (
            {"DueFromUtc": "0001-01-01T00:00:00", "DueToUtc": "9999-12-31T23:59:59.9999999"},
            [3, 2, 1],
        ),
        ({"FailureCode": "card_expired"}, [1]),
        ({"Search": "%"}, [1]),
        ({"Search": "a_b"}, [2]),
        ({"Search": "\\"}, []),
        ({"Search": "MÜLLER"}, [3]),
        ({"Search": "http 500"}, [2]),
        ({"Search": "#2"}, [2]),
        ({"Search": str(three[0].id)}, [1]),
        ({"Page": 1_000_000}, []),
    ]:
        items = api.data("GET", "/renewal-operations", **query)["Items"]
        assert [item["EntitlementNumber"] for item in items] == expected, query


def test_a_cancel_records_who_and_why(api, failed):
    path = f"/renewal-operations/{failed.id}/cancel"
    done = api.data("POST", path, {"CancelReason": "Moved away"})
    assert (done["Status"], done["CancelledByUserId"], done["CancelReason"]) == (
        4,
        "olga",
        "Moved away",
    )
    assert refusal(api.post(path))[:2] == (409, "not_open")


def test_resolving_as_paid_completes_without_a_call(api, world, three):
    body = {"Paid": True, "ExternalReference": "inv-7"}
    assert api.data("POST", f"/renewal-operations/{three[1].id}/resolve", body)["Status"] == 2
    assert len(world.billing.calls) == 2
    refused = api.post(f"/renewal-operations/{three[0].id}/resolve", json=body)
    assert refusal(refused)[:2] == (409, "nothing_to_resolve")


def test_in_bulk_one_refusal_never_stops_the_rest(api, world, three):
    world.change(three[0].entitlement_id, commands.suspend)
    ids = [*(str(each.id) for each in three), str(uuid4()), "junk"]
    for dry_run, status in ((True, "Failed"), (False, "Pending")):
        result = api.data("POST", "/renewal-operations/retry", {"Ids": ids, "DryRun": dry_run})
        codes = [item["Code"] for item in result["Items"]]
        assert codes == ["suspended", None, "not_failed", "not_found", "not_found"]
        assert world.operation(three[1].entitlement_id).status == status


def test_a_bulk_filter_takes_only_its_failures_and_a_key_replays_the_answer(api, three):
    body = {"Filter": {"FailureCode": "card_expired"}, "IdempotencyKey": "k"}
    first, again = (api.data("POST", "/renewal-operations/retry", body) for _ in range(2))
    assert [item["Id"] for item in first["Items"]] == [str(three[0].id)]
    assert again == first
    assert refusal(api.post("/renewal-operations/retry", json={})) == (400, "invalid", "Ids")


def test_a_bulk_retry_passes_over_nothing_that_would_have_narrowed_it(api, three):
    for body, field in [
        ({"Filter": {"FailurCode": "card_expired"}}, "Filter"),
        ({"Filter": {"FailureCode": ""}}, "Filter"),
        ({"Filter": {"Search": " "}}, "Filter"),
        ({"Filter": {}, "FailureCode": "card_expired"}, "Body"),
        ({"Filter": {}, "dry_run": True}, "Body"),
        ({"Ids": [str(three[0].id)], "StartsAtUtc": "2027-01-01"}, "Body"),
    ]:
        assert refusal(api.post("/renewal-operations/retry", json=body)) == (400, "invalid", field)


def test_a_filter_passes_over_the_expired_who_use_up_none_of_the_limit(api, world, monkeypatch):
    monkeypatch.setattr(routes, "MOST_IN_BULK", 1)
    gone, here = one_left_and_one_in_grace(world)
    result = api.data("POST", "/renewal-operations/retry", {"Filter": {}})
    assert [item["Id"] for item in result["Items"]] == [str(here.id)]
    assert (result["PassedOver"], result["Refused"], result["Remaining"]) == (1, 0, 0)
    assert billed_next(world) == ["29.00"]
    api.data("POST", "/renewal-operations/retry", {"Ids": [str(gone.id)]})
    assert billed_next(world) == ["35.00"]


@pytest.mark.parametrize(("redraw", "in_grace"), [(False, 29), (True, 35)])
def test_a_dry_run_shows_what_is_then_billed(api, world, redraw, in_grace):
    one_left_and_one_in_grace(world)
    body = {"Filter": {}, "IncludeExpired": True, "Redraw": redraw}
    preview = api.data("POST", "/renewal-operations/retry", body | {"DryRun": True})
    shown = [(each["OwnerDisplayName"], each["Amounts"][0]["Amount"]) for each in preview["Items"]]
    assert shown == [("Gone", 35), ("Here", in_grace)]
    assert preview["Totals"] == [{"Amount": 35 + in_grace, "Currency": "EUR"}]
    assert billed_next(world) == []
    api.data("POST", "/renewal-operations/retry", body)
    assert billed_next(world) == [f"{in_grace}.00", "35.00"]


def test_a_dry_run_counts_every_missed_period_that_a_retry_releases(api, world):
    world.grant("each", "2026-01-01")
    world.run("2026-06-02")
    preview = api.data("POST", "/renewal-operations/retry", {"Filter": {}, "DryRun": True})
    assert preview["Totals"] == [{"Amount": 25, "Currency": "USD"}]
    api.data("POST", "/renewal-operations/retry", {"Filter": {}})
    assert billed_next(world) == ["5.00"] * 5


def test_a_redrawn_statement_shows_each_key_with_its_answer(api, world):
    _, here = one_left_and_one_in_grace(world)
    api.data("POST", f"/renewal-operations/{here.id}/retry", {"Redraw": True})
    world.run()
    address = "http://test/public/v1/billing/statements"
    (listed,) = api.get(address, params={"status": "Issued"}).json()["data"]
    assert api.get(f"{address}/{listed['id']}").json() == listed
    assert [
        (each["idempotencyKey"], each["amount"], each["state"], each["answeredAt"])
        for each in listed["charges"]
    ] == [
        (f"{listed['id']}-1", 29, "Declined", "2026-02-06T00:00:00Z"),
        (f"{listed['id']}-2", 35, "Paid", "2026-02-10T00:00:00Z"),
    ]


def test_unused_new_fields_leave_a_stored_key_matching():
    assert routes.Retry().fingerprint() == Renewal().fingerprint()
    assert routes.Selection().fingerprint() == (
        '{"idempotency_key":null,"source_type":null,"source_data":null,'
        '"external_reference":null,"ids":null,"filter":null,"dry_run":false}'
    )
