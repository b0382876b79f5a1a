"""An upgrade shares its time with other bills. The fake forgets every idempotency key."""

import pytest

from tests.support import billing as it
from tests.support.payments import OTHER_TERMS, charged, halfway, record_payment, seats, upgrade


def test_a_renewal_and_two_upgrades_of_one_instant_are_three_payments(world, cli):
    entitlement = world.grant()
    world.run("2026-02-05")
    for wanted in (2, 3):
        upgrade(world, entitlement, seats=wanted)
        world.run()
    assert charged(world) == ["29.00"] * 3
    kinds = [each["metadata"]["kind"] for each in world.billing.intents.values()]
    assert kinds == ["renewal", "upgrade", "upgrade"]
    assert cli("reconcile").code == 0


def test_an_upgrade_whose_payment_id_was_lost_charges_once(world):
    entitlement = halfway(world)
    upgrade(world, entitlement, seats=2)
    with world.forgetting():
        world.run()
    world.let_leases_run_out()
    world.run()
    assert (charged(world), seats(world, entitlement)) == (["29.00", "14.50"], 2)


def test_a_renewal_does_not_take_a_forgotten_upgrade_for_its_payment(world):
    world.apply(OTHER_TERMS)
    entitlement = halfway(world)
    with world.forgetting():
        upgrade(world, entitlement, "annual")
        world.run()
    world.run("2026-03-05")
    assert charged(world) == ["29.00", "275.50", "29.00"]


@pytest.mark.parametrize("paid", [None, "25.50"])
def test_a_period_that_an_upgrade_cut_short_does_not_pay_for_the_next(world, cli, paid):
    world.apply(OTHER_TERMS)
    entitlement = halfway(world)
    upgrade(world, entitlement, "weekly", paid=paid, reference="checkout-1")
    world.run()
    with world.forgetting():
        world.run("2026-02-26")
    assert charged(world)[-1] == "40.00"
    assert [cli("reconcile", *flags).code for flags in ((), ("--apply",), ())] == [1, 0, 0]


def test_a_bill_and_a_payment_without_a_kind_are_a_renewals(world):
    entitlement = world.grant()
    world.billing.will(it.is_down)
    world.run("2026-02-05")
    world.sql("UPDATE charges SET payment_id = NULL, body = CAST(body AS jsonb) - 'Kind'")
    (first,) = world.billing.intents.values()
    del first["metadata"]["kind"]
    world.billing.settle(first, {"Outcome": "paid"})
    world.run("2026-02-06")
    assert (charged(world), len(world.periods(entitlement))) == (["29.00"], 1)


def test_an_upgrade_below_stripes_minimum_goes_onto_the_next_bill(world):
    entitlement = halfway(world)
    world.at("2026-03-04T20:00")
    upgrade(world, entitlement, seats=2)
    world.run()
    assert (world.subscription(entitlement).entitlement.seats, charged(world)) == (2, ["29.00"])
    world.run("2026-03-05")
    assert charged(world) == ["29.00", "58.17"]


def test_a_forgotten_upgrade_is_reconciled_as_the_report_says(world, cli):
    entitlement = halfway(world)
    with world.forgetting():
        upgrade(world, entitlement, seats=2)
        world.run()
    ran = cli("reconcile", "--apply")
    assert ran.code == 1 and "Send the upgrade again with Paid" in ran.out
    world.at("2026-02-21")
    upgrade(world, entitlement, seats=2, paid="14.50", reference=[*world.billing.charges][-1])
    record_payment(world, world.operation(entitlement).id)
    assert cli("reconcile").code == 0
