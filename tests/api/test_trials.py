"""The wiring of trials. Their rules are tested without servers."""

from functools import partial

import pytest

from domain.commands.upgrade import UpgradeTo
from tasks.commands import payments
from tests.api.conftest import refusal
from tests.renewing.test_outside_the_schedule import at_once
from tests.support.world import CATALOG, OPERATOR, utc

GRANT = {"PlanId": "pro", "Owner": {"EntityInstanceId": "cus-1"}}
TRIAL = {"PlanId": "pro", "TrialDays": 14}
USED = (409, "trial_used", "TrialDays")


@pytest.fixture
def one_trial(world):
    world.apply(CATALOG.replace("[models.cloud]", "[models.cloud]\none_trial = true"))
    world.at("2026-01-06")


def test_an_owner_has_one_trial_by_upgrade_or_by_grant(api, world, one_trial):
    path = f"/entitlements/{world.grant('free')}"
    quote = api.data("POST", f"{path}/upgrade", TRIAL | {"DryRun": True})["Quote"]
    bill = api.data("POST", f"{path}/upgrade", TRIAL | {"Quote": quote})
    assert (bill["Amount"], bill["EndsAtUtc"]) == (0, "2026-01-20T00:00:00Z")
    assert [line["Amount"] for line in bill["Lines"]] == [0]
    assert api.data("GET", path)["TrialEndsAtUtc"] == bill["EndsAtUtc"]
    api.data("POST", f"{path}/revoke")

    assert refusal(api.post("/entitlements", json=GRANT | TRIAL)) == USED
    assert refusal(api.post(f"/entitlements/{world.grant('free')}/upgrade", json=TRIAL)) == USED
    api.data("POST", "/entitlements", TRIAL | {"Owner": {"EntityInstanceId": "cus-2"}})
    assert all(plan["ModelOneTrial"] for plan in api.data("GET", "/plans")["Items"])


def test_of_racing_trials_one_starts(world, one_trial):
    wanted = UpgradeTo("pro", trial_days=14)
    upgrade = partial(world.do, payments.upgrade, world.grant("free"), wanted, OPERATOR)
    grant = partial(world.grant, trial_ends_at=utc("2026-01-20"))
    assert at_once(upgrade, *[grant] * 5).count("trial_used") == 5


def test_a_priced_period_uses_up_the_trial_though_the_plan_is_free_now(api, world):
    world.at("2026-01-06")
    path = f"/entitlements/{world.grant()}"
    api.data("POST", f"{path}/change", {"PlanId": "free"})
    world.run("2026-02-06")
    assert refusal(api.post(f"{path}/upgrade", json=TRIAL)) == USED


def test_a_priced_grant_warns_unless_it_says_what_to_do_about_its_first_period(api, world):
    world.at("2026-01-06")
    warned = ["first_period_unbilled"]
    for owner, (fields, warns) in enumerate(
        [
            ({}, warned),
            ({"StartsAtUtc": "2026-02-01T00:00:00Z"}, warned),
            ({"StartsAtUtc": "2026-01-01T00:00:00Z"}, []),
            ({"billNow": False}, []),
            ({"BillNow": True}, []),
            ({"PlanId": "free"}, []),
            (TRIAL, []),
        ]
    ):
        body = GRANT | fields | {"Owner": {"EntityInstanceId": str(owner)}}
        api.data("POST", "/entitlements", body, warns)
