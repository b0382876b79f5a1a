"""A pack matches only its own payment. The fake forgets every idempotency key."""

import pytest

from tests.support import billing as it
from tests.support.payments import PACK, buy, charged, exports, halfway


@pytest.fixture
def entitlement(world):
    """It has paid 29.00, and has 150 exports."""
    world.apply(PACK)
    return halfway(world)


def test_two_equal_packs_of_one_instant_are_two_payments(world, cli, entitlement):
    for _ in range(2):
        buy(world, entitlement)
        world.run()
    assert (charged(world), exports(world, entitlement)) == (["29.00", "8.00", "8.00"], 1150)
    assert list(world.billing.intents.values())[-1]["description"] == "500 exports"
    assert cli("reconcile").code == 0


def test_a_pack_that_a_backup_has_as_unsent_charges_once(world, entitlement):
    buy(world, entitlement)
    with world.forgetting():
        world.run()
    world.let_leases_run_out()
    world.run()
    assert (charged(world), exports(world, entitlement)) == (["29.00", "8.00"], 650)


def test_a_request_that_is_repeated_after_a_restore_charges_once(world, cli, entitlement):
    with world.forgetting():
        buy(world, entitlement, key="job-1")
        world.run()
    world.at("2026-02-20")
    buy(world, entitlement, key="job-1")
    world.run()
    assert (charged(world), exports(world, entitlement)) == (["29.00", "8.00"], 650)
    assert cli("reconcile").code == 0


def test_a_forgotten_pack_pays_for_no_other_bill(world, cli, entitlement):
    with world.forgetting():
        buy(world, entitlement)
        world.run()
    buy(world, entitlement)
    world.billing.will(it.declines())
    assert "Buy the pack again" in " ".join(cli("reconcile", "--apply").out.split())
    world.run("2026-03-05")
    assert (charged(world), exports(world, entitlement)) == (["29.00", "8.00", "29.00"], 150)
