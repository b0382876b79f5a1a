from uuid import uuid4

import pytest

from domain import lifecycle
from tests.api.conftest import refusal
from tests.support import billing as it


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
    world.change(three[0].entitlement_id, lifecycle.suspend)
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
