"""The upgrade is at noon on 2 March. programs/third_release.py says who is in which state."""

from decimal import Decimal

import pytest

from domain.model.credits import Source
from tests.upgrade.releases import bills_to


@pytest.fixture
def upgraded(third):
    return third


def test_an_adjustment_leaves_the_loans_and_is_still_spared(world, upgraded, do, show):
    def stored(owner):
        balance = world.subscription(upgraded.ids[owner]).balances["exports"]
        return balance.spared, [(loan.source, loan.quantity) for loan in balance.loans]

    assert stored("spared") == (Decimal("479.5"), [])
    assert stored("spared_with_loan") == (7, [(Source.TOP_UP, 30)])
    assert stored("late_consume") == (0, [])
    for plan in ("big", "small"):
        do("change", "spared", PlanId=plan, When="now")
    assert show("spared")["Limits"][0]["Balance"] == 479.5
    world.run("2026-03-15")
    assert show("spared")["Limits"][0]["Balance"] == 10


def test_an_open_and_a_pending_upgrade_are_each_paid_once_and_apply(world, upgraded, show):
    (pending,) = bills_to("upgrade_pending", upgraded.bills)
    assert bills_to("upgrade_open", upgraded.bills) == []
    for when in ("02T12:00", "03", "15"):
        world.run(f"2026-03-{when}")
    # The pending one is paid half a day late, which comes off its renewal.
    for owner, renewal in (("upgrade_open", "99.00"), ("upgrade_pending", "97.75")):
        bills = [call.document for call in bills_to(owner, world.billing.calls)]
        # 70.00 more a month, for 12.5 of 28 days.
        expected = [("upgrade", "31.25"), ("renewal", renewal)]
        assert [(bill["Kind"], bill["Amount"]) for bill in bills] == expected, owner
        assert show(owner)["EntitlementPlanId"] == "big"
    (line,) = bills_to("upgrade_open", world.billing.calls)[0].document["Lines"]
    assert (line["Kind"], line["Key"], line["Amount"]) == ("plan", "big", "31.25")
    resent = bills_to("upgrade_pending", world.billing.calls)[0]
    assert (resent.key, resent.body) == (pending.key, pending.body)


def test_only_the_rest_of_a_refunded_payment_can_go_back(world, upgraded, api):
    (bill,) = bills_to("refunded", upgraded.bills)
    path = f"/renewal-operations/{bill.document['RenewalOperationId']}/record-refund"
    assert not api.post(path, json={"Amount": 20.01}).json()["Success"]
    assert api.post(path, json={}).json()["Success"]
    assert world.sql("SELECT amount FROM refunds ORDER BY amount") == [(9,), (20,)]
    world.run("2026-04-01")
    assert world.periods(upgraded.ids["refunded"])[-1] == ("2026-04-01", "2026-05-01")
