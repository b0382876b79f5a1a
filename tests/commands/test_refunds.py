def test_a_refund_and_a_chargeback_are_recorded_and_shown(world, cli):
    operation = world.operation(world.grant()).id
    world.run("2026-02-05")
    record = ("operations", "record-refund", operation)
    assert "'9,50' is not an amount" in cli(*record, "--amount", "9,50").err
    assert "is Active" in cli(*record, "--amount", "9.5", "--reference", "re_1").out
    assert "is Suspended" in cli(*record, "--chargeback").out
    shown = cli("operations", "show", operation).out
    assert all(each in shown for each in (" 9.50 EUR", "re_1", "Chargeback"))
    assert "29.00 EUR" in shown.partition("Chargeback")[2]  # It takes the whole payment.
