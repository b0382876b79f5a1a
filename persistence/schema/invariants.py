"""What must hold between tables. Each query names the rows that break its rule."""

from collections.abc import Iterator

from sqlalchemy import Connection, text

_NEIGHBOURS = """
    SELECT format('entitlement %s, period %s', entitlement_id, number)
      FROM (SELECT *, lag(ends_at) OVER w AS last_end, lag(number, 1, 0) OVER w AS last_number
              FROM periods WINDOW w AS (PARTITION BY entitlement_id ORDER BY number)) AS p
"""
_NAMED_START = "CAST(o.request ->> 'starts_at' AS timestamptz)"
_GRACE_END = "CAST(e.dunning ->> 'grace_ends_at' AS timestamptz)"
_COMPLETED = "SELECT 'operation ' || id FROM operations AS o WHERE status = 'Completed'"
# An upgrade that is paid late buys later dates than its bill named.
_BOUGHT = "coalesce(CAST(o.upgrade ->> '{0}' AS timestamptz), c.{0})"
_ADDS_A_PERIOD = "coalesce(CAST(o.upgrade ->> 'starts_a_period' AS boolean), o.pack IS NULL)"
_DECLINED = """
    SELECT 'entitlement ' || e.id FROM operations AS o
      JOIN entitlements AS e ON e.id = o.entitlement_id
     WHERE o.status = 'Failed' AND o.failure_kind = 'Decline'
"""
# The limits of the statement `s`, for all its seats and add-ons.
_LIMITS = """
    SELECT key, bool_or(value ->> 'quantity' = 'unlimited') AS is_unlimited,
           bool_or(value ->> 'refill' = 'never') AS is_capacity,
           sum(CAST(nullif(value ->> 'quantity', 'unlimited') AS numeric)
               * CAST(times AS integer)) AS quantity
      FROM (SELECT s.purchase -> 'limits', s.purchase #>> '{terms,seats}'
            UNION ALL
            SELECT s.purchase -> 'addon_limits' -> (addon ->> 'key'), addon ->> 'quantity'
              FROM jsonb_array_elements(s.purchase #> '{terms,addons}') AS addon
           ) AS parts (limits, times), jsonb_each(limits)
     GROUP BY key
"""
_CARRIED = """
    SELECT entitlement_id, operation_id, particulars ->> 'kind' AS kind,
           particulars #>> '{amount,currency}' AS currency,
           CAST(particulars #>> '{amount,amount}' AS numeric) AS amount
      FROM ledger WHERE particulars ->> 'kind' IN ('carried', 'carried_billed', 'carried_dropped')
"""

# An upgrade or a pack is unsettled while it is open, or billing has not answered its bill.
_NOT_FOLLOWED = """
    SELECT 'entitlement ' || coalesce(e.id, o.entitlement_id)
      FROM (SELECT id, {0}_id FROM entitlements WHERE {0}_id IS NOT NULL) AS e
      FULL JOIN (
               SELECT id, entitlement_id FROM operations
                WHERE {0} IS NOT NULL AND (
                          status IN ('Pending', 'Processing', 'Failed') OR id IN (
                              SELECT operation_id FROM charges
                                JOIN statements AS s ON s.id = statement_id
                               WHERE state IN ('Unknown', 'Pending')))
           ) AS o ON o.id = e.{0}_id AND o.entitlement_id = e.id
     WHERE e.id IS NULL OR o.id IS NULL
"""

INVARIANTS = {
    "overlapping_periods": f"{_NEIGHBOURS} WHERE starts_at < last_end",
    "unexplained_gap": f"""
        {_NEIGHBOURS}
         WHERE (number <> last_number + 1 AND number > 0)
            OR (starts_at > last_end AND skipped = 0 AND operation_id IS NOT NULL AND NOT EXISTS (
                    SELECT FROM operations AS o
                     WHERE o.id = p.operation_id AND {_NAMED_START} = p.starts_at
                    UNION ALL
                    SELECT FROM lapses AS l
                     WHERE l.entitlement_id = p.entitlement_id AND l.starts_at <= p.ends_at
                       AND coalesce(l.ends_at > last_end, true)))
    """,
    "unmarked_change_of_price": """
        SELECT format('entitlement %s, period %s', entitlement_id, number)
          FROM (SELECT entitlement_id, number, is_repriced,
                       (amount, currency, term) IS DISTINCT FROM (
                           lag(amount) OVER w, lag(currency) OVER w, lag(term) OVER w) AS differs
                  FROM periods WHERE kind <> 'FreeTime'
                WINDOW w AS (PARTITION BY entitlement_id ORDER BY number)) AS p
         WHERE differs AND NOT is_repriced
    """,
    "end_differs_from_period": """
        SELECT 'entitlement ' || id FROM entitlements AS e
         WHERE NOT EXISTS (SELECT FROM periods AS p WHERE p.entitlement_id = e.id
                              AND p.number = e.period_number AND p.ends_at = e.ends_at)
    """,
    "balance_differs_from_ledger": """
        SELECT format('entitlement %s, limit %s: balance %s, ledger %s',
                      entitlement_id, key, balance, coalesce(total, 0))
          FROM balances FULL JOIN (
                   SELECT entitlement_id, limit_key AS key, sum(quantity) AS total
                     FROM ledger WHERE limit_key IS NOT NULL GROUP BY 1, 2
               ) AS sums USING (entitlement_id, key)
         WHERE balance IS DISTINCT FROM coalesce(total, 0)
    """,
    "lots_differ_from_balance": """
        SELECT format('entitlement %s, limit %s: balance %s, lots %s',
                      entitlement_id, key, balance, total)
          FROM balances FULL JOIN (
                   SELECT entitlement_id, key, sum(remaining) AS expiring FROM lots GROUP BY 1, 2
               ) AS sums USING (entitlement_id, key),
               LATERAL (SELECT allowance_left + lasting_left + coalesce(expiring, 0) AS total) AS t
         WHERE total IS NULL OR balance <> total
    """,
    "completed_without_period": f"""
        {_COMPLETED} AND {_ADDS_A_PERIOD} AND o.undone IS NULL
           AND NOT EXISTS (SELECT FROM periods WHERE operation_id = o.id)
    """,
    "completed_without_ledger_entry": f"""
        {_COMPLETED} AND NOT EXISTS (
            SELECT FROM ledger AS l WHERE l.entitlement_id = o.entitlement_id
               AND l.operation_id = o.id AND (l.operation = 'Renew' OR NOT {_ADDS_A_PERIOD}))
    """,
    "completed_without_issued_statement": f"""
        {_COMPLETED} AND priced AND NOT EXISTS (
            SELECT FROM statements AS s WHERE s.operation_id = o.id AND s.status = 'Issued')
    """,
    "renewed_twice_in_ledger": """
        SELECT 'operation ' || operation_id FROM ledger WHERE operation = 'Renew'
         GROUP BY operation_id, limit_key HAVING count(*) > 1
    """,
    # Paid ahead, an operation is open until its period starts.
    "paid_without_period": f"""
        SELECT 'statement ' || s.id FROM statements AS s
          JOIN charges AS c ON c.statement_id = s.id
          JOIN operations AS o ON o.id = s.operation_id
         WHERE c.state = 'Paid' AND {_ADDS_A_PERIOD} AND o.undone IS NULL
           AND NOT (c.external_reference IS NOT NULL AND o.status IN ('Pending', 'Processing'))
           AND NOT EXISTS (
                   SELECT FROM periods AS p WHERE p.operation_id = s.operation_id
                      AND p.starts_at = {_BOUGHT.format("starts_at")}
                      AND (p.ends_at = {_BOUGHT.format("ends_at")} OR p.is_cut_short))
    """,
    "no_next_operation": """
        SELECT 'entitlement ' || id FROM entitlements AS e
         WHERE renewal_reason IS NOT NULL AND cancellation IS NULL AND status <> 'Revoked'
           AND NOT EXISTS (SELECT FROM operations AS o WHERE o.id = e.operation_id
                              AND o.status IN ('Pending', 'Processing', 'Failed'))
    """,
    "paid_differs_from_bill": """
        SELECT 'statement ' || s.id FROM statements AS s
          LEFT JOIN charges AS c ON c.statement_id = s.id AND c.state = 'Paid'
         WHERE (s.status = 'Issued' OR c.state = 'Paid') AND (c.amount, c.currency, c.term)
               IS DISTINCT FROM (CAST(purchase #>> '{total,amount}' AS numeric) + s.carried,
                                 purchase #>> '{total,currency}', purchase ->> 'term')
    """,
    # What an earlier release stored has no lines, and reads as one.
    "lines_differ_from_amount": """
        SELECT what FROM (
                   SELECT format('statement %s, key %s', statement_id, number), amount,
                          CAST(body AS json) -> 'Lines', 'Amount' FROM charges
                   UNION ALL
                   SELECT 'statement ' || id, CAST(purchase #>> '{total,amount}' AS numeric),
                          CAST(purchase -> 'lines' AS json), 'amount' FROM statements
                   UNION ALL
                   SELECT format('entitlement %s, period %s', entitlement_id, number), amount,
                          CAST(lines AS json), 'amount' FROM periods
               ) AS stored (what, amount, lines, field)
         WHERE lines IS NOT NULL AND coalesce(amount, 0) <> (
                   SELECT coalesce(sum(CAST(line ->> field AS numeric)), 0)
                     FROM json_array_elements(lines) AS line)
    """,
    "carried_differs_from_ledger": f"""
        SELECT format('entitlement %s: carried %s %s, ledger %s', entitlement_id,
                      coalesce(waiting, 0), currency, coalesce(total, 0))
          FROM (SELECT id AS entitlement_id, rest ->> 'currency' AS currency,
                       CAST(rest ->> 'amount' AS numeric) AS waiting
                  FROM entitlements, jsonb_array_elements(carried) AS rest) AS e
          FULL JOIN (SELECT entitlement_id, currency, sum(amount) AS total
                       FROM ({_CARRIED}) AS l GROUP BY 1, 2) AS l USING (entitlement_id, currency)
         WHERE coalesce(waiting, 0) <> coalesce(total, 0)
    """,
    "carried_not_spent_once": f"""
        SELECT 'operation ' || operation_id
          FROM (SELECT operation_id, carried FROM statements
                 WHERE status = 'Issued' AND carried <> 0) AS s
          FULL JOIN (SELECT operation_id, sum(amount) AS total FROM ({_CARRIED}) AS l
                      WHERE kind = 'carried_billed' GROUP BY 1) AS l USING (operation_id)
         WHERE carried IS DISTINCT FROM -total
    """,
    "refunds_differ_from_payment": """
        SELECT 'statement ' || statement_id
          FROM (SELECT statement_id, currency, refunded FROM charges WHERE refunded > 0) AS c
          FULL JOIN (SELECT statement_id, currency, sum(amount) AS total FROM refunds GROUP BY 1, 2
                     HAVING sum(amount) <> 0)
               AS r USING (statement_id, currency)
         WHERE refunded IS DISTINCT FROM total
    """,
    # A capacity gets only the difference to what it was, which the bill does not say.
    "limits_differ_from_bill": f"""
        SELECT format('statement %s, limit %s', s.id, bought.key)
          FROM statements AS s JOIN operations AS o ON o.id = s.operation_id,
               LATERAL ({_LIMITS}) AS bought
         WHERE s.status = 'Issued' AND o.status = 'Completed' AND coalesce(
                   CAST(o.upgrade ->> 'starts_a_period' AS boolean), true)
           AND NOT EXISTS (
                   SELECT FROM ledger AS l
                    WHERE l.entitlement_id = o.entitlement_id AND l.operation_id = o.id
                      AND l.operation = 'Renew' AND l.limit_key = bought.key
                      AND CASE WHEN bought.is_unlimited THEN l.quantity = 0
                               WHEN bought.is_capacity THEN l.quantity >= 0
                               ELSE l.quantity = bought.quantity END)
    """,
    # Billed once it was over, and wholly inside a lapse. An operator may ask for that by giving a
    # start, and the first release (whose operations name no plan) did it by itself.
    "billed_for_time_without_access": f"""
        SELECT format('entitlement %s, period %s', p.entitlement_id, p.number)
          FROM lapses AS l
          JOIN periods AS p ON p.entitlement_id = l.entitlement_id AND p.starts_at >= l.starts_at
           AND coalesce(p.ends_at <= l.returned_at, l.ends_at IS NULL)
          JOIN operations AS o ON o.id = p.operation_id
          JOIN statements AS s ON s.operation_id = o.id
          JOIN charges AS c ON c.statement_id = s.id AND c.state = 'Paid'
         WHERE c.created_at >= p.ends_at AND {_NAMED_START} IS NULL AND o.plan_key IS NOT NULL
    """,
    "expired_without_lapse": """
        SELECT 'entitlement ' || id FROM entitlements AS e
         WHERE status = 'Expired' AND NOT EXISTS (
                   SELECT FROM lapses WHERE entitlement_id = e.id AND ends_at IS NULL)
    """,
    "unpaid_access_without_end": f"""
        {_DECLINED} AND e.status IN ('Active', 'PastDue') AND o.run_at IS NULL
           AND NOT coalesce(e.wake_at <= {_GRACE_END}, false)
    """,
    "retry_after_grace": f"""
        {_DECLINED} AND o.run_at > greatest(
            {_GRACE_END}, CAST(o.setback ->> 'at' AS timestamptz),
            (SELECT max(ends_at) FROM lapses WHERE entitlement_id = e.id))
           AND o.priced AND e.status <> 'Expired'
    """,
    "pending_payment_not_followed": """
        SELECT 'statement ' || s.id FROM charges AS c
          JOIN statements AS s ON s.id = c.statement_id
          JOIN operations AS o ON o.id = s.operation_id
         WHERE c.state = 'Pending' AND s.status = 'Pending' AND o.lease_until IS NULL
           AND (o.run_at IS NULL OR o.held) AND c.gateway <> 'elsewhere'
    """,
    # Nobody is asked about it, so only its date can end the access that it keeps.
    "invoice_not_waiting": """
        SELECT 'statement ' || s.id FROM charges AS c
          JOIN statements AS s ON s.id = c.statement_id
          JOIN operations AS o ON o.id = s.operation_id
          JOIN entitlements AS e ON e.id = o.entitlement_id
         WHERE c.state = 'Pending' AND c.gateway = 'elsewhere' AND (
                   s.status <> 'Pending' OR (o.run_at IS NOT NULL AND NOT o.held)
                   OR (e.status IN ('Active', 'PastDue') AND e.wake_at IS NULL))
    """,
    "renewal_on_other_terms": """
        SELECT 'operation ' || o.id FROM entitlements AS e
          JOIN operations AS o ON o.id = e.operation_id
          LEFT JOIN statements AS s ON s.operation_id = o.id
         WHERE o.status IN ('Pending', 'Processing', 'Failed')
           AND coalesce(o.plan_key, e.first_plan_key) <> coalesce(
                   s.purchase #>> '{terms,plan_key}', e.backlog #>> '{0,purchase,terms,plan_key}',
                   e.next_terms ->> 'plan_key', e.plan_key)
    """,
    "paused_but_not_held": """
        SELECT 'entitlement ' || e.id FROM entitlements AS e
          JOIN operations AS o ON o.id = e.operation_id
         WHERE e.pause IS NOT NULL AND NOT o.held
           AND NOT (e.pays_by_invoice AND coalesce(e.served_until > e.ends_at, false))
           AND NOT EXISTS (
                   SELECT FROM statements AS s JOIN charges AS c ON c.statement_id = s.id
                    WHERE s.operation_id = o.id AND c.state IN ('Pending', 'Paid'))
    """,
    "upgrade_not_followed": _NOT_FOLLOWED.format("upgrade"),
    "pack_not_followed": _NOT_FOLLOWED.format("pack"),
    "pack_credits_differ_from_payment": """
        SELECT 'operation ' || o.id FROM operations AS o
          LEFT JOIN statements AS s ON s.operation_id = o.id AND s.status = 'Issued'
         WHERE o.pack IS NOT NULL
           AND CASE WHEN s.id IS NULL THEN 0 ELSE CAST(o.pack ->> 'credits' AS numeric) END <> (
                   SELECT coalesce(sum(quantity), 0) FROM ledger AS l
                    WHERE l.entitlement_id = o.entitlement_id AND l.operation_id = o.id
                      AND l.particulars ->> 'kind' = 'pack_bought')
    """,
    # A period keeps the discount as it was before that period used it.
    "discount_not_counted": """
        SELECT format('entitlement %s, discount %s', id, discount ->> 'key')
          FROM (SELECT entitlement_id AS id, discount FROM periods
                 UNION ALL
                SELECT id, discount FROM entitlements) AS held
         WHERE discount ->> 'periods_left' IS NOT NULL
         GROUP BY id, discount ->> 'key', discount ->> 'periods_left' HAVING count(*) > 1
    """,
    "renewal_after_last_cycle": """
        SELECT 'entitlement ' || e.id FROM entitlements AS e
          JOIN operations AS o ON o.id = e.operation_id
         WHERE e.cycles_left = 0 AND o.kind = 'Scheduled'
           AND o.status IN ('Pending', 'Processing', 'Failed')
    """,
}


def violations(db: Connection) -> Iterator[tuple[str, str]]:
    """Each query reads one snapshot, so work that is under way breaks no rule."""
    for name, query in INVARIANTS.items():
        for row in db.scalars(text(query)).all():
            yield name, row
