"""What must hold between tables. Each query names the rows that break its rule."""

from collections.abc import Iterator

from sqlalchemy import Connection, text

_NEIGHBOURS = """
    SELECT format('entitlement %s, period %s', entitlement_id, number)
      FROM (SELECT *, lag(ends_at) OVER w AS last_end, lag(number, 1, 0) OVER w AS last_number
              FROM periods WINDOW w AS (PARTITION BY entitlement_id ORDER BY number)) AS p
"""
_COMPLETED = "SELECT 'operation ' || id FROM operations AS o WHERE status = 'Completed'"

INVARIANTS = {
    "overlapping_periods": f"{_NEIGHBOURS} WHERE starts_at < last_end",
    "unexplained_gap": f"""
        {_NEIGHBOURS}
         WHERE number <> last_number + 1
            OR (starts_at > last_end AND skipped = 0 AND NOT EXISTS (
                    SELECT FROM operations AS o
                     WHERE o.id = p.operation_id AND o.starts_at = p.starts_at))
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
    "completed_without_period": f"""
        {_COMPLETED} AND NOT EXISTS (SELECT FROM periods WHERE operation_id = o.id)
    """,
    "completed_without_ledger_entry": f"""
        {_COMPLETED} AND NOT EXISTS (
            SELECT FROM ledger AS l WHERE l.entitlement_id = o.entitlement_id
               AND l.operation_id = o.id AND l.operation = 'Renew')
    """,
    "completed_without_issued_statement": f"""
        {_COMPLETED} AND priced AND NOT EXISTS (
            SELECT FROM statements AS s WHERE s.operation_id = o.id AND s.status = 'Issued')
    """,
    "renewed_twice_in_ledger": """
        SELECT 'operation ' || operation_id FROM ledger WHERE operation = 'Renew'
         GROUP BY operation_id, limit_key HAVING count(*) > 1
    """,
    "paid_without_period": """
        SELECT 'statement ' || id FROM statements AS s
          JOIN charges AS c ON c.statement_id = s.id
         WHERE c.state = 'Paid' AND NOT EXISTS (
                   SELECT FROM periods AS p WHERE p.operation_id = s.operation_id
                      AND p.starts_at = c.starts_at AND p.ends_at = c.ends_at)
    """,
    "no_next_operation": """
        SELECT 'entitlement ' || id FROM entitlements AS e
         WHERE auto_renew AND status <> 'Revoked' AND NOT EXISTS (
                   SELECT FROM operations AS o WHERE o.id = e.operation_id
                      AND (o.status <> 'Completed' OR o.cancelled_at IS NOT NULL))
    """,
}


def violations(db: Connection) -> Iterator[tuple[str, str]]:
    """Each query reads one snapshot, so work that is under way breaks no rule."""
    for name, query in INVARIANTS.items():
        for row in db.scalars(text(query)).all():
            yield name, row
