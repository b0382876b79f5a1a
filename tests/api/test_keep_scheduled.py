"""`KeepScheduled` on an upgrade. Its rules are tested without servers."""

import pytest

from tests.api.conftest import refusal


@pytest.fixture
def path(api, world):
    """Of a cancelled subscription."""
    path = f"/entitlements/{world.grant(starts='2026-04-01')}"
    world.at("2026-04-16")
    api.data("POST", f"{path}/cancel")
    return path


@pytest.mark.parametrize(("keep", "codes"), [(False, ["cancel_withdrawn"]), (True, [])])
def test_the_dry_run_and_the_answer_say_whether_the_cancel_goes(api, world, path, keep, codes):
    body = {"Seats": 3, "KeepScheduled": keep}
    quoted = api.post(f"{path}/upgrade", json=body | {"DryRun": True}).json()
    body["Quote"] = quoted["Data"]["Quote"]
    other = api.post(f"{path}/upgrade", json=body | {"KeepScheduled": not keep})
    assert refusal(other)[1] == "quote_stale"
    for answer in (quoted, api.post(f"{path}/upgrade", json=body).json()):
        assert [each["Code"] for each in answer["Warnings"]] == codes
    world.run()
    shown = api.data("GET", path)
    assert (shown["Seats"], shown["NextRenewal"] is None) == (3, keep)


def test_a_later_cancel_closes_the_upgrade(api, world, path):
    bill = api.data("POST", f"{path}/upgrade", {"Seats": 3}, warns=["cancel_withdrawn"])
    api.data("POST", f"{path}/cancel")
    world.run("2026-05-02")
    closed = api.data("GET", f"/renewal-operations/{bill['RenewalOperationId']}")
    assert (closed["FailureCode"], world.billing.calls) == ("upgrade_stopped", [])
