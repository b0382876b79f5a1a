"""The benchmark's one kind of renewal, in the least SQL that writes the same rows as ours."""

from domain.calendar import Calendar, find_zone, parse_term

DUE = "SELECT id FROM operations WHERE status = 'Pending' AND due_at <= now() ORDER BY due_at"

READ = """
    SELECT p.anchor, p.term, e.time_zone, p.end_index, e.ends_at, e.id, e.owner_id, e.owner_name,
           e.external_reference
      FROM operations AS o JOIN entitlements AS e ON e.id = o.entitlement_id
      JOIN periods AS p ON p.entitlement_id = e.id AND p.number = e.period_number
     WHERE o.id = $1 AND o.status = 'Pending' FOR NO KEY UPDATE OF o, e
"""

_WRITE = """
    WITH due (id, ends_at) AS ({due}),
    {paid}
    done AS (
        UPDATE operations AS o
           SET status = 'Completed', completed_at = now(), run_at = NULL, attempt_count = 1,
               period_number = period_number + 1, lease_until = NULL, expected = NULL,
               row_version = DEFAULT
          FROM due WHERE o.id = due.id RETURNING o.*, due.ends_at, old.expected AS was_expected),
    following AS (
        INSERT INTO operations (id, entitlement_id, policy_id, kind, status, period_number, due_at,
                                run_at, priced, held, republished, fence, attempt_count, plan_key,
                                expected)
        SELECT uuidv7(), entitlement_id, policy_id, kind, 'Pending', period_number, ends_at,
               ends_at, priced, false, 0, 0, 0, plan_key,
               was_expected || jsonb_build_object('exact_until', ends_at + interval '30 days')
          FROM done RETURNING *),
    extended AS (
        UPDATE entitlements AS e
           SET ends_at = f.due_at, period_number = f.period_number, operation_id = f.id,
               changed_at = now(), row_version = DEFAULT
          FROM following AS f WHERE e.id = f.entitlement_id),
    period AS (
        INSERT INTO periods (entitlement_id, number, starts_at, ends_at, operation_id, skipped,
                             kind, anchor, term, end_index, plan_key, seats, amount, currency,
                             is_cut_short, is_repriced, refunded, lines)
        SELECT d.entitlement_id, d.period_number, d.due_at, d.ends_at, d.id, 0,
               'Paid', p.anchor, p.term, p.end_index + 1, p.plan_key, p.seats, p.amount, p.currency,
               false, false, 0, p.lines
          FROM done AS d JOIN periods AS p
            ON p.entitlement_id = d.entitlement_id AND p.number = d.period_number - 1),
    attempt AS (
        INSERT INTO attempts (operation_id, number, finished_at) SELECT id, 1, now() FROM done),
    refilled AS (
        UPDATE balances AS b SET balance = least(balance, 50) + 100,
                                 allowance_left = least(balance, 50) + 100
          FROM done WHERE b.entitlement_id = done.entitlement_id
        RETURNING done.*, b.key, old.balance AS unused, new.balance)
    INSERT INTO ledger (id, entitlement_id, operation, entitlement_status, effective_state,
                        period_number, limit_key, quantity, balance_after, operation_id,
                        reason_code, source_type, actor_id, correlation_id, occurred_at,
                        plan_key)
    SELECT uuidv7(), entitlement_id, CAST(entry AS ledger_operation), 'Active', 'Active',
           period_number, key, quantity, after, id, reason, 'System', 'system', id, now(), plan_key
      FROM refilled, LATERAL (VALUES ('Expire', balance - 100 - unused, balance - 100, 'forfeited'),
                                     ('Renew', 100, balance, 'renewed')
                     ) AS entries (entry, quantity, after, reason)
"""
_ONE = "VALUES (CAST($1 AS uuid), CAST($2 AS timestamptz))"
WRITE = _WRITE.format(due=_ONE, paid="")
SETTLE = _WRITE.format(
    due=_ONE,
    paid="""
    issued AS (
        UPDATE statements SET status = 'Issued', updated_at = now(), row_version = DEFAULT,
               history = history || jsonb_build_object('Issued', now())
         WHERE operation_id = $1 RETURNING id),
    paid AS (
        UPDATE charges SET state = 'Paid', answered_at = now()
         WHERE statement_id = (SELECT id FROM issued) AND number = 1),""",
)

# No queue, no Python and no rules: the most that one connection can do.
ALL_AT_ONCE = _WRITE.format(
    paid="",
    due="""SELECT o.id, p.anchor + (p.end_index + 1) * CAST(p.term AS interval)
             FROM operations AS o JOIN periods AS p
               ON p.entitlement_id = o.entitlement_id AND p.number = o.period_number
            WHERE o.status = 'Pending' AND o.due_at <= now()""",
)


def next_end(anchor, term, time_zone, end_index):
    return Calendar(anchor, parse_term(term), find_zone(time_zone)).boundary(end_index + 1)
