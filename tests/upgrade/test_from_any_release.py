"""What holds whichever release the database is from."""

from collections import defaultdict

import pytest

from domain.renewal import timeline
from domain.reports.forecast import next_renewal
from persistence.reports import money
from persistence.subscriptions import schedule
from tests.support.world import utc
from tests.upgrade.releases import FIRST, SECOND, THIRD, bills_to

pytestmark = pytest.mark.servers

UPGRADED_AT = utc("2026-03-02T12:00")

# The fields that change, by owner, each with its reason.
ACCESS = {"Status", "EffectiveState", "GraceEndsAtUtc"}
CORRECTED_SINCE_THE_FIRST = {
    "not_paid": {*ACCESS, "NextAttemptAtUtc"},  # In dunning, no longer active for good.
    "not_paid_long_ago": ACCESS,  # Expired: its grace is over.
    "grace_lost": {*ACCESS, "NextAttemptAtUtc"},  # No access until the moved renewal is paid.
    "behind_in_dunning": {"NextAttemptAtUtc"},  # Dunning goes on.
    "limit_removed": {"EffectiveState", "Limits"},  # Active, not exhausted.
    "moved": {"NextAttemptAtUtc"},  # The date is shown.
    "pending_cancelled": {"NextAttemptAtUtc"},  # Billing is asked again.
    "retry_after_grace": {"NextAttemptAtUtc"},  # A retry that would never come is not shown.
}
CORRECTED_SINCE_THE_SECOND = {
    "final_decline_then_free": {"NextRenewal"},  # A renewal that has become free runs at once.
    "final_decline_then_resumed": {"NextRenewal"},  # Billing is asked once for each return.
    "final_decline_then_paused": {"NextRenewal", "NextAttemptAtUtc", "RowVersion"},  # Likewise.
    "ticket_changed_back": {"NextRenewal", "RenewalOperationId"},  # Its plan does not renew.
    "pending_paused": {"NextRenewal"},  # A question to billing is no renewal.
    "bounced_with_change": {"PlanId", "Amount"},  # The declined bill is on the terms that waited.
}
CORRECTED = {
    FIRST.commit: CORRECTED_SINCE_THE_FIRST,
    SECOND.commit: CORRECTED_SINCE_THE_SECOND,
    THIRD.commit: {},
}

# What an old process can go on doing, since it touches no subscription, and what that writes to.
STILL_OPEN = {
    FIRST.commit: ({"task scan"}, set()),  # A scan only logs its failure.
    SECOND.commit: ({"task scan", "api bulk retry of none"}, {"idempotency_keys"}),
    THIRD.commit: ({"task scan", "task deliver"}, set()),  # A delivery fails in the background.
}


@pytest.fixture(params=["first", "second", "third"])
def upgraded(request):
    return request.getfixturevalue(request.param)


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


def test_every_answer_keeps_its_values_but_for_the_corrected_ones(upgraded, api):
    owners = {str(entitlement): owner for owner, entitlement in upgraded.ids.items()}
    changed = defaultdict(set)
    for path, old in upgraded.answers.items():
        for owner, field in differences(old, api.get(path).json(), owners):
            changed[owner].add(field)
    assert changed == CORRECTED[upgraded.release.commit]


def test_each_bill_and_priced_period_reads_as_one_line(world, upgraded, api):
    bills = api.get("http://test/public/v1/billing/statements?limit=1000").json()["data"]
    assert bills
    for bill in bills:
        lines = [(line["kind"], line["amount"]) for line in bill["lines"]]
        assert lines == [("plan", bill["price"]["totalSP"])]
    periods = [world.subscription(each).period for each in upgraded.ids.values()]
    assert any(period.cost for period in periods)
    for period in periods:
        lines = [(line.key, line.quantity, line.amount) for line in period.sold_lines]
        assert lines == [(period.plan_key, period.seats, period.amount)] * bool(period.cost)


def test_a_stored_idempotency_key_replays_its_answer(upgraded, api):
    for request in upgraded.keyed:
        assert api.post(request["path"], json=request["body"]).text == request["answer"]


def test_verify_finds_nothing(cli):
    verified = cli("verify")
    assert verified.code == 0, verified.out


def test_the_rules_draw_from_the_migrated_facts_what_is_stored(world, upgraded):
    """Or any command, such as a change of name, would move a bill or end somebody's access."""

    def standing(subscription):
        entitlement, operation = subscription.entitlement, subscription.operation
        planned = operation and (operation.id, operation.status, operation.held, operation.run_at)
        return entitlement.status, planned, subscription.open_lapse is None

    for owner, entitlement in upgraded.ids.items():
        subscription = world.subscription(entitlement)
        timeline.advance(subscription, UPGRADED_AT)
        stored = standing(subscription)
        timeline.conclude(subscription, UPGRADED_AT)
        assert standing(subscription) == stored, owner


def test_the_amounts_are_right_straight_after_migrating(world, upgraded):
    assert world.do(lambda work: schedule.with_outdated_amounts(work.db)) == []
    operations = [each for (each,) in world.sql("SELECT id FROM operations")]
    bills, compared = world.do(lambda work: money.bills_of(work.db, operations)), 0
    for owner, entitlement in upgraded.ids.items():
        subscription = world.subscription(entitlement)
        coming = next_renewal(subscription, UPGRADED_AT)
        if coming and coming.amount:
            shown = bills[subscription.operation.id]
            assert (shown.amount, shown.currency) == (coming.amount, coming.currency), owner
            compared += 1
    assert compared


def test_the_old_release_changes_no_subscription_and_sends_no_bill(upgraded):
    still_works, still_writes = STILL_OPEN[upgraded.release.commit]
    assert (set(upgraded.changed_tables), upgraded.late_bills) == (still_writes, [])
    for name in upgraded.endings.keys() - still_works:
        assert upgraded.endings[name] == (503 if name.startswith("api") else "Unavailable"), name


def test_a_call_that_was_in_flight_is_made_again_under_its_key(world, upgraded):
    world.run()
    (sent,), (resent,) = (
        bills_to("in_flight", calls) for calls in (upgraded.bills, world.billing.calls)
    )
    assert (resent.key, resent.body) == (sent.key, sent.body)
    assert world.periods(upgraded.ids["in_flight"]) == [("2026-03-02", "2026-04-02")]
