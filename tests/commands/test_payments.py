import re

import pytest

from tests.commands.test_entitlements import act, detail, types  # noqa: F401
from tests.support.billing import declines


@pytest.fixture
def customer(world):
    """At 29 EUR a seat, with half of April left."""
    world.at("2026-04-16")
    return world.grant(starts="2026-04-01")


def test_an_upgrade_names_its_bill_first(cli, world, customer, types):  # noqa: F811
    upgrade = ("upgrade", "1", "--seats", "3")
    assert "would cost 29.00 EUR" in act(cli, *upgrade, "--dry-run")
    types("n\n")
    asked = cli("entitlements", *upgrade).err
    assert "Billed at once: 29.00 EUR." in asked and "Seats: from 1 to 3" in asked
    assert world.run() == []

    bill = detail(cli, *upgrade, "--yes")
    world.billing.will(declines("card_expired"))
    world.run()
    assert re.search("Status +Declined", cli("operations", "show", bill["RenewalOperationId"]).out)
    assert "card_expired" in cli("statements", "list").out


def test_an_upgrade_warns_of_a_cancel_or_keeps_it(cli, world, customer):
    act(cli, "cancel", "1", "--yes")
    upgrade = ("entitlements", "upgrade", "1", "--seats", "3")
    assert "withdraws the cancel" in cli(*upgrade, "--dry-run").err
    assert "withdraws" not in cli(*upgrade, "--keep-scheduled", "--yes").err
    world.run()
    upgraded = world.subscription(customer)
    assert (upgraded.entitlement.seats, upgraded.is_cancelled) == (3, True)


def test_payments_made_elsewhere_are_shown_first(cli, world, customer, types):  # noqa: F811
    upgrade = ("entitlements", "upgrade", "1", "--seats", "3", "--paid", "30")
    assert "--reference" in cli(*upgrade).err
    types("y\ny\n")
    assert "A payment of 30.00 EUR" in cli(*upgrade, "--reference", "bank-1").err
    record = ("operations", "record-payment", world.operation(customer).id, "--reference", "bank-2")
    assert "A payment of 87.00 EUR" in cli(*record).err
    assert "counts once" in cli(*record).err
    world.run("2026-05-02")
    assert (detail(cli, "show", "1")["EndsAtUtc"][:10], world.billing.calls) == ("2026-06-01", [])


def test_a_grant_is_billed_now_and_an_own_price_is_dropped(cli, world):
    world.at("2026-04-01")
    granted = act(cli, "grant", "u", "--plan", "pro", "--price", "5 EUR", "--bill-now")
    assert granted.startswith("The first bill is due now, 5.00 EUR. No access until it is paid.")
    world.run()
    assert detail(cli, "change", "1", "--use-plan-price")["NextRenewal"]["Amount"] == 29
