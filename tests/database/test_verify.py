import pytest

from persistence.schema.invariants import INVARIANTS

DECLINE = """UPDATE operations SET status = 'Failed', failure_kind = 'Decline',
    failure_code = 'declined', failure_message = ''"""
DAMAGE = {
    "overlapping_periods": "UPDATE periods SET ends_at = ends_at + '1 day' WHERE number = 1",
    "unexplained_gap": "UPDATE periods SET ends_at = ends_at - interval '1 day' WHERE number = 1",
    "unmarked_change_of_price": "UPDATE periods SET is_repriced = false",
    "end_differs_from_period": "UPDATE entitlements SET ends_at = ends_at + '1 day'",
    "balance_differs_from_ledger": "UPDATE balances SET balance = balance + 1",
    "lots_differ_from_balance": "UPDATE balances SET lasting_left = 1",
    "completed_without_period": "UPDATE periods SET operation_id = NULL",
    "completed_without_ledger_entry": "UPDATE ledger SET operation_id = NULL",
    "completed_without_issued_statement": "UPDATE statements SET status = 'Error'",
    "renewed_twice_in_ledger": "UPDATE ledger SET operation = 'Renew' WHERE operation = 'Expire'",
    "paid_without_period": "DELETE FROM periods WHERE number = 2",
    "no_next_operation": "DELETE FROM operations WHERE status = 'Pending'",
    "paid_differs_from_bill": "UPDATE charges SET amount = 290",
    "lines_differ_from_amount": "UPDATE periods SET amount = 290 WHERE number = 2",
    "carried_differs_from_ledger": """
        UPDATE entitlements SET carried = '[{"amount": "0.33", "currency": "EUR"}]'""",
    "carried_not_spent_once": "UPDATE statements SET carried = 1",
    "refunds_differ_from_payment": "UPDATE charges SET refunded = 1",
    "limits_differ_from_bill": "UPDATE ledger SET quantity = 10 WHERE operation = 'Renew'",
    "billed_for_time_without_access": """
        UPDATE charges SET created_at = ends_at;
        INSERT INTO lapses SELECT id, id, 'Suspended', starts_at FROM entitlements""",
    "expired_without_lapse": "UPDATE entitlements SET status = 'Expired'",
    "unpaid_access_without_end": f"{DECLINE}, run_at = NULL WHERE status = 'Pending'",
    "retry_after_grace": f"""
        UPDATE entitlements SET dunning = '{{"grace_ends_at": "2026-02-12Z"}}';
        {DECLINE} WHERE status = 'Pending'""",
    "pending_payment_not_followed": """
        UPDATE charges SET state = 'Pending', answered_at = NULL;
        UPDATE statements SET status = 'Pending'""",
    "invoice_not_waiting": """
        UPDATE charges SET state = 'Pending', answered_at = NULL, gateway = 'elsewhere'""",
    "renewal_on_other_terms": "UPDATE entitlements SET plan_key = 'free'",
    "paused_but_not_held": "UPDATE entitlements SET pause = '{}'",
    "pack_not_followed": "UPDATE entitlements SET pack_id = operation_id",
    "pack_credits_differ_from_payment": """UPDATE operations SET pack = '{"credits": "5"}'""",
    "upgrade_not_followed": "UPDATE entitlements SET upgrade_id = operation_id",
    "discount_not_counted": (
        "UPDATE periods SET discount = jsonb_build_object('key', 'launch', 'periods_left', 3)"
    ),
    "renewal_after_last_cycle": "UPDATE entitlements SET cycles_left = 0",
}


@pytest.mark.parametrize("check", INVARIANTS)
def test_each_check_names_the_row_that_breaks_it(world, cli, check):
    world.grant()
    world.run("2026-02-05")
    assert cli("verify").code == 0

    world.breaks_the_rules = True
    world.sql(f"SET LOCAL session_replication_role = replica; {DAMAGE[check]}")  # No triggers.
    verified = cli("verify")
    assert verified.code == 1
    ids = world.sql(
        " UNION ".join(f"SELECT id FROM {t}" for t in ("entitlements", "operations", "statements"))
    )
    (line,) = [line for line in verified.out.splitlines() if line.startswith(f"{check}:")]
    assert any(str(each) in line for (each,) in ids)
