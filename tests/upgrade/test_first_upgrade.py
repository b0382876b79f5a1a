"""The upgrade happens at noon on 2 March. first_release.py says who is in which state."""

from collections import defaultdict

import pytest
from fastapi.testclient import TestClient

from tests.support.billing import declines
from tests.upgrade.conftest import owner_of
from worker.api.answers import WORKSPACE
from worker.web import create_web

# The fields that change, by owner. docs/upgrading.md gives the reasons.
ACCESS = {"Status", "EffectiveState", "GraceEndsAtUtc"}
CORRECTED = {
    "not_paid": {*ACCESS, "NextAttemptAtUtc"},  # In dunning, no longer active for good.
    "not_paid_long_ago": ACCESS,  # Expired: its grace is over.
    "grace_lost": {*ACCESS, "NextAttemptAtUtc"},  # No access until the moved renewal is paid.
    "behind_in_dunning": {"NextAttemptAtUtc"},  # Dunning goes on.
    "limit_removed": {"EffectiveState", "Limits"},  # Active, not exhausted.
    "moved": {"NextAttemptAtUtc"},  # The date is shown.
    "pending_cancelled": {"NextAttemptAtUtc"},  # Billing is asked again.
    "retry_after_grace": {"NextAttemptAtUtc"},  # A retry that would never come is not shown.
}


@pytest.fixture
def api(world, upgraded):
    headers = {"Authorization": f"Bearer {upgraded.token}"}
    with TestClient(create_web(world.services), f"http://test{WORKSPACE}", headers=headers) as api:
        yield api


def differences(old, new, owners, owner=None, field=None):
    """The owner and field of each old value that `new` does not have."""
    if isinstance(old, dict) and isinstance(new, dict):
        owner = next((owners[each] for each in map(str, old.values()) if each in owners), owner)
        for name, value in old.items():
            yield from differences(value, new.get(name, "missing"), owners, owner, name)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from differences(*pair, owners, owner, field)
    elif old != new:
        print(owner, field, old, new)
        yield owner, field


def bills_to(owner, calls):
    return [call for call in calls if owner_of(call) == owner]


def balance(world, entitlement):
    return world.subscription(entitlement).balances["exports"].balance


def test_every_answer_keeps_its_values_but_for_the_corrected_ones(upgraded, api):
    owners = {str(entitlement): owner for owner, entitlement in upgraded.ids.items()}
    changed = defaultdict(set)
    for path, old in upgraded.answers.items():
        for owner, field in differences(old, api.get(path).json(), owners):
            changed[owner].add(field)
    assert changed == CORRECTED


def test_a_stored_idempotency_key_replays_its_answer(upgraded, api):
    for request in upgraded.keyed:
        assert api.post(request["path"], json=request["body"]).text == request["answer"]


def test_verify_finds_nothing(cli):
    assert cli("verify").code == 0


def test_the_first_release_stops_and_writes_nothing(upgraded):
    assert (upgraded.changed_tables, upgraded.late_calls) == ([], [])
    for name, ending in upgraded.endings.items():
        stopped = 503 if name.startswith("api") else "Unavailable"
        assert ending == (None if name == "task scan" else stopped), name  # A scan only logs it.


def test_an_unanswered_bill_is_resent_with_the_same_key_and_bytes(world, upgraded):
    world.run("2026-03-03")
    for owner in ("unanswered", "pending", "pending_cancelled", "pending_suspended"):
        (resent,) = bills_to(owner, world.billing.calls)
        sent = {(call.key, call.body) for call in bills_to(owner, upgraded.bills)}
        assert sent == {(resent.key, resent.body)}, owner
        assert world.periods(upgraded.ids[owner]) == [("2026-03-01", "2026-04-01")], owner
        assert balance(world, upgraded.ids[owner]) == 150, owner


def test_dunning_goes_on_at_its_old_dates_and_ends_in_expiry(world, upgraded):
    world.billing.usually = declines()
    asked, expired = defaultdict(list), {}
    for day in range(2, 11):
        already = len(world.billing.calls)
        world.run(f"2026-03-{day:02}T12:00" if day == 2 else f"2026-03-{day:02}T23:00")
        for call in world.billing.calls[already:]:
            asked[owner_of(call)].append(day)
        for (owner,) in world.sql("SELECT owner_id FROM entitlements WHERE status = 'Expired'"):
            expired.setdefault(owner, day)
    expected = {
        "dunning": ([4, 7], 8),
        "bulk_retried": ([2, 4, 7], 8),
        "hard_decline": ([], 8),
        "retry_after_grace": ([], 5),
        "behind_in_dunning": ([4, 7], 8),
        "not_paid": ([3, 5, 8], 9),
        "not_paid_long_ago": ([], 2),
        "grace_lost": ([], 2),
        "expired": ([], 2),
    }
    assert {owner: (asked[owner], expired.get(owner)) for owner in expected} == expected
    keys = [call.key for call in bills_to("dunning", upgraded.bills + world.billing.calls)]
    assert len(set(keys)) == 4


def test_renewing_goes_on(world, upgraded):
    ids = upgraded.ids
    world.run()
    assert len(world.periods(ids["released"])) == 12
    world.run("2026-03-04")
    assert balance(world, ids["late_consume"]) == 100 + 50 - 80
    world.run("2026-03-15")
    world.run("2026-04-02T12:00")
    periods = {
        "renewed": [("02-01", "03-01"), ("03-01", "04-01"), ("04-01", "05-01")],
        "limit_removed": [("02-01", "03-01"), ("03-01", "04-01"), ("04-01", "05-01")],
        "dunning": [("03-01", "04-01"), ("04-01", "05-01")],
        "resumed": [("03-02", "04-02"), ("04-02", "05-02")],
        "returning": [("03-02", "04-02"), ("04-02", "05-02")],
        "moved": [("03-15", "04-15")],
        "pending_cancelled": [("03-01", "04-01")],
        "suspended": [],
        "expired": [],
        "revoked": [],
    }
    for owner, expected in periods.items():
        days = [(start[5:], end[5:]) for start, end in world.periods(ids[owner])]
        assert days == expected, owner
        bills = bills_to(owner, upgraded.bills + world.billing.calls)
        paid = {call.key for call in bills if call.key in world.billing.charges}
        unbilled = {"renewed": 2, "limit_removed": 3}.get(owner, 0)  # Paid earlier, or free.
        assert len(paid) == len(expected) - unbilled, owner
