"""Billing's book keeps the dates that a late upgrade was sent with. Ours are those it bought."""

from tests.reconcile.test_reconcile import book
from tests.support import billing as it


def test_the_book_and_the_lists_agree_with_an_upgrade_that_was_paid_late(world, api, cli):
    customer = world.grant("free", starts="2026-04-01")
    world.at("2026-04-16")
    api.data("POST", f"/entitlements/{customer}/upgrade", {"PlanId": "pro"})
    world.billing.will(it.is_pending)
    for when in ("04-16", "04-26", "05-26"):
        world.run(f"2026-{when}")

    sent = [("2026-04-16", "2026-05-16"), ("2026-05-26", "2026-06-26")]
    assert cli("reconcile", book(*((customer, dates, 29) for dates in sent))).code == 0
    listed = api.data("GET", "/payments")["Items"]
    assert sorted(each["PeriodStartsAtUtc"][:10] for each in listed) == ["2026-04-26", "2026-05-26"]
