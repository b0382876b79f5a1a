def test_payments_that_a_restore_forgot_are_recorded_from_stripe(world, cli):
    entitlement = world.grant()
    with world.forgetting():
        world.run("2026-02-05")
        world.run("2026-03-05")
    assert [cli("reconcile", *flags).code for flags in ((), ("--apply",), ())] == [1, 0, 0]
    world.run()
    assert world.periods(entitlement) == [
        ("2026-02-05", "2026-03-05"),
        ("2026-03-05", "2026-04-05"),
    ]
    assert len(world.billing.intents) == 2


def test_a_payment_that_stripe_lacks_is_found(world, cli):
    world.grant()
    world.run("2026-02-05")
    world.billing.intents.clear()
    ran = cli("reconcile")
    assert ran.code == 1 and "Recorded and not charged: 1." in ran.out
