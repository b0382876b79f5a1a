"""Measures of finished and unfinished work. Each stays quick on a large database."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta

from sqlalchemy import Connection, text

from persistence.listing import AnyRow

_EXACT_UP_TO_PAGES = 2000  # About 60,000 operations.
_SAMPLED_PAGES = 1000

# The ids of such operations. Without a decline, grace is counted from when payment was due.
# An unanswered upgrade keeps access too. A first bill, which follows period 0, gives none.
# An invoice has its own time to pay, after which access ends.
UNPAID_PAST_GRACE = """
    SELECT o.id FROM operations AS o
      JOIN entitlements AS e ON e.id = o.entitlement_id
      JOIN policies AS p ON p.id = o.policy_id
     WHERE o.id IN (SELECT id FROM operations WHERE status = 'Failed'
                    UNION ALL
                    SELECT s.operation_id FROM charges JOIN statements AS s ON s.id = statement_id
                     WHERE state IN ('Unknown', 'Pending') AND gateway <> 'elsewhere')
       AND e.status IN ('Active', 'PastDue') AND coalesce(e.wake_at > :now, true)
       AND e.period_number > 0 AND o.pack IS NULL
       AND :now > coalesce(
               CAST(e.dunning ->> 'grace_ends_at' AS timestamptz),
               greatest(e.ends_at, CAST(o.request ->> 'starts_at' AS timestamptz),
                        (SELECT max(returned_at) FROM lapses WHERE entitlement_id = e.id))
               + CAST(p.document ->> 'grace' AS interval))
"""
# For a Failed row of `operations`: a decline that has ended in expiry, with no retry to follow.
HAS_LAPSED = """(
    operations.run_at IS NULL AND NOT operations.held AND operations.failure_kind = 'Decline'
    AND (SELECT e.status = 'Expired' FROM entitlements AS e WHERE e.id = operations.entitlement_id)
)"""
NEEDS_AN_OPERATOR = f"(operations.run_at IS NULL AND NOT operations.held AND NOT {HAS_LAPSED})"

_FIGURES = text(f"""
    WITH unanswered AS (
        SELECT s.status, c.created_at, s.operation_id, c.gateway = 'elsewhere' AS is_invoice
          FROM charges AS c JOIN statements AS s ON s.id = statement_id
         WHERE c.state IN ('Unknown', 'Pending'))
    SELECT clock_timestamp() - last_scan_at AS scan_age,
           (SELECT count(*) FROM operations
             WHERE lease_until IS NOT NULL AND status = 'Processing') AS processing,
           (SELECT count(*) FROM unanswered
             WHERE status IN ('Error', 'Generated')) AS unknown_statements,
           (SELECT count(*) FROM unanswered WHERE status = 'Pending') AS pending_statements,
           (SELECT :now - min(created_at) FROM unanswered
             WHERE status = 'Pending' AND NOT is_invoice) AS pending_age,
           (SELECT count(*) FROM unanswered JOIN operations AS o ON o.id = operation_id
              JOIN entitlements AS e ON e.id = o.entitlement_id
             WHERE is_invoice AND e.status IN ('Expired', 'Revoked')) AS overdue_invoices,
           (SELECT count(*) FROM ({UNPAID_PAST_GRACE}) AS unpaid) AS unpaid_past_grace,
           (SELECT count(*) FROM operations WHERE failure_code = 'paid_after_stop'
               AND completed_at > :now - interval '7 days') AS paid_after_stop,
           (SELECT count(*) FROM events
             WHERE delivered_at IS NULL AND mail_for IS NULL) AS undelivered_events,
           (SELECT now() - min(created_at) FROM events
             WHERE delivered_at IS NULL AND mail_for IS NULL) AS event_age
      FROM installation
""")
_OVERDUE_AGE = text("""
    SELECT :now - least(
               (SELECT min(run_at) FROM operations
                 WHERE priced = :priced AND run_at <= :now AND NOT held AND queued_until IS NULL),
               (SELECT min(run_at) FROM (SELECT run_at FROM operations
                 WHERE priced = :priced AND queued_until IS NOT NULL OFFSET 0) AS queued
                 WHERE run_at <= :now))
""")
# Work that is itself late. Punctual work would hide a row that is stuck.
_LATE_WORK_IS_DONE = text("""
    SELECT EXISTS (
        SELECT FROM attempts AS a WHERE recorded_at > now() - CAST(:span AS interval) AND (
            SELECT o.priced = :priced AND a.finished_at - o.due_at > CAST(:span AS interval) / 2
              FROM operations AS o WHERE o.id = a.operation_id))
""")
_FAILURES = text(f"""
    SELECT failure_code AS code, CAST(failure_kind AS text) AS kind, count(*) AS total,
           count(*) FILTER (WHERE run_at IS NULL) AS waiting,
           count(*) FILTER (WHERE {NEEDS_AN_OPERATOR}) AS urgent,
           max(failure_message) AS message,
           count(*) FILTER (WHERE {HAS_LAPSED}) AS lapsed
      FROM operations WHERE status = 'Failed' GROUP BY 1, 2 ORDER BY 3 DESC, 1
""")
# What is carried for a customer with no bill to come, and what was paid after a revoke.
# Any refund of such a payment settles it: the operator may judge that a part was used.
_OWED_BACK = text("""
    SELECT id, sum(amount) AS amount, currency, count(*) OVER () AS total FROM (
        SELECT id, number, -CAST(rest ->> 'amount' AS numeric) AS amount,
               rest ->> 'currency' AS currency
          FROM entitlements, jsonb_array_elements(carried) AS rest
         WHERE carried IS NOT NULL
           AND (status IN ('Expired', 'Revoked') OR fall ->> 'at' IS NOT NULL)
        UNION ALL
        SELECT e.id, e.number, c.amount - c.surplus, c.currency
          FROM operations AS o JOIN entitlements AS e ON e.id = o.entitlement_id
          JOIN statements AS s ON s.operation_id = o.id JOIN charges AS c ON c.statement_id = s.id
         WHERE o.failure_code = 'paid_after_stop' AND e.status = 'Revoked'
           AND c.state = 'Paid' AND c.refunded <= c.surplus_refunded
           AND EXISTS (SELECT FROM ledger WHERE entitlement_id = e.id AND operation = 'Revoke'
                          AND occurred_at <= o.completed_at
                          AND (occurred_at < c.ends_at OR o.pack IS NOT NULL))
    ) AS owed WHERE amount > 0 GROUP BY id, number, currency ORDER BY number LIMIT 10
""")
_UNTOLD = text("""
    SELECT id, count(*) OVER () AS total FROM entitlements
     WHERE notices @> '[{"is_untold": true}]' AND status NOT IN ('Expired', 'Revoked')
       AND cancellation IS NULL
     ORDER BY number LIMIT 10
""")
_PAGES = text("SELECT pg_relation_size('operations') / current_setting('block_size')::int")
_BY_STATUS = text("""
    SELECT CAST(status AS text), count(*)
      FROM operations TABLESAMPLE SYSTEM (:percent) REPEATABLE (0) GROUP BY 1
""")
# First attempts only: a retry's wait is the policy's doing, not lateness.
_LATENESS = text("""
    SELECT percentile_cont(ARRAY[0.5, 0.99]) WITHIN GROUP (ORDER BY seconds)
      FROM (SELECT (SELECT CAST(extract(epoch FROM completed_at - due_at) AS float) FROM operations
                     WHERE id = operation_id AND attempt_count = 1
                       AND request ->> 'starts_at' IS NULL AND NOT EXISTS (
                           SELECT FROM lapses WHERE entitlement_id = operations.entitlement_id
                              AND returned_at > due_at)) AS seconds
              FROM (SELECT operation, operation_id FROM ledger
                     ORDER BY sequence DESC LIMIT 1000) AS newest
             WHERE operation = 'Renew') AS recent
""")
_ATTEMPTS_BY_DAY = text("""
    SELECT CAST(finished_at AS date), count(*) - count(failure_code), count(failure_code)
      FROM attempts WHERE finished_at >= :since GROUP BY 1
""")
_SCHEDULED_BY_DAY = text("""
    SELECT CAST(greatest(run_at, :now) AS date), count(*) FROM operations
     WHERE run_at < :until AND NOT held GROUP BY 1
""")


def figures(db: Connection, now: datetime) -> AnyRow:
    return db.execute(_FIGURES, {"now": now}).one()


def overdue_age(db: Connection, now: datetime, *, priced: bool) -> timedelta:
    return db.scalar(_OVERDUE_AGE, {"now": now, "priced": priced}) or timedelta(0)


def is_draining(db: Connection, span: timedelta, *, priced: bool) -> bool:
    """Whether a renewal that was late has been attempted within the last `span`."""
    return bool(db.scalar(_LATE_WORK_IS_DONE, {"span": span, "priced": priced}))


def failures(db: Connection) -> Sequence[AnyRow]:
    return db.execute(_FAILURES).all()


def owed_back(db: Connection) -> Sequence[AnyRow]:
    """The first few amounts that are carried for a customer who has no bill to come."""
    return db.execute(_OWED_BACK).all()


def untold(db: Connection) -> Sequence[AnyRow]:
    """The first few whose price will rise, though there was no way to tell them."""
    return db.execute(_UNTOLD).all()


def counts_by_status(db: Connection) -> tuple[dict[str, int], bool]:
    """The counts, and whether they were estimated from a sample."""
    pages = db.scalar(_PAGES)
    share = 1.0 if pages <= _EXACT_UP_TO_PAGES else _SAMPLED_PAGES / pages
    rows = db.execute(_BY_STATUS, {"percent": 100 * share})
    return {status: round(count / share) for status, count in rows}, share < 1


def lateness(db: Connection) -> tuple[float, float] | None:
    """Median and 99th percentile, in seconds, over the newest 1,000 ledger entries."""
    percentiles = db.scalar(_LATENESS)
    return (percentiles[0], percentiles[1]) if percentiles else None


def attempts_by_day(db: Connection, since: datetime) -> dict[date, tuple[int, int]]:
    """Completed and failed."""
    return {day: (good, bad) for day, good, bad in db.execute(_ATTEMPTS_BY_DAY, {"since": since})}


def scheduled_by_day(db: Connection, now: datetime, until: datetime) -> dict[date, int]:
    rows = db.execute(_SCHEDULED_BY_DAY, {"now": now, "until": until})
    return {row[0]: row[1] for row in rows}
