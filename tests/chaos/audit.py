"""What has to be true at the end. Each yields what is not."""

from bisect import bisect
from collections import Counter
from decimal import Decimal

from tests.chaos.worker import DROPPED
from tests.support.billing import SECRET
from tests.support.processes import warm_renewals
from tests.support.stripe import KEY
from tests.support.world import utc

# 100 exports cost 29, by seat or add-on. A renewal that was paid elsewhere is left out, so that a
# charge for it stands alone in billing's book. So is one that a carried amount brought to 0.
_PAID_IN_THE_LEDGER = """
    SELECT CAST(l.entitlement_id AS text), p.starts_at, p.ends_at, due
      FROM ledger AS l
      JOIN periods AS p ON p.entitlement_id = l.entitlement_id AND p.number = l.period_number
      LEFT JOIN statements AS s ON s.operation_id = l.operation_id,
           LATERAL (SELECT l.quantity * 29 / 100 + coalesce(s.carried, 0) AS due) AS bill
     WHERE l.operation = 'Renew' AND l.plan_key <> 'free' AND due <> 0
       AND l.operation_id NOT IN (SELECT id FROM operations WHERE upgrade IS NOT NULL)
       AND l.operation_id NOT IN (
               SELECT s.operation_id FROM statements AS s JOIN charges AS c ON c.statement_id = s.id
                WHERE c.external_reference IS NOT NULL)
"""
_OUTSIDE = "SELECT CAST(id AS text) FROM operations WHERE coalesce(upgrade, pack) IS NOT NULL"
# One who has expired and whose return was declined has a reason, as has one who is paused.
UNEXPLAINED = """
    SELECT e.id FROM entitlements AS e JOIN operations AS o ON o.id = e.operation_id
     WHERE o.lease_until IS NOT NULL OR coalesce(e.upgrade_id, e.pack_id) IS NOT NULL
        OR (o.status = 'Cancelled' AND o.run_at IS NOT NULL)
        OR (e.ends_at <= :now AND o.cancellation IS NULL AND NOT o.held AND NOT
            (e.status = 'Expired' AND o.status = 'Failed' AND o.failure_kind = 'Decline'))
"""
# The database is gone once the run ends, so a finding has to bring its evidence.
_LATEST_ROWS = """
    WITH o AS (SELECT * FROM operations WHERE entitlement_id = :id ORDER BY id DESC LIMIT 3)
    SELECT jsonb_strip_nulls(row) FROM (
        SELECT to_jsonb(e) FROM entitlements AS e WHERE id = :id
        UNION ALL SELECT to_jsonb(o) FROM o
        UNION ALL SELECT to_jsonb(a) FROM attempts AS a JOIN o ON o.id = a.operation_id
        UNION ALL SELECT to_jsonb(c) FROM charges AS c
          JOIN statements AS s ON s.id = c.statement_id JOIN o ON o.id = s.operation_id
        UNION ALL (SELECT to_jsonb(l) FROM ledger AS l WHERE entitlement_id = :id
                    ORDER BY sequence DESC LIMIT 10)
    ) AS rows (row)
"""


def audit(rig):
    bills = list(rig.billing.charges.values())
    outside = {operation for (operation,) in rig.sql(_OUTSIDE)}
    book = Counter(
        (
            bill["EntitlementId"],
            *(utc(bill[name]) for name in ("PeriodStartsAtUtc", "PeriodEndsAtUtc")),
            Decimal(bill["Amount"]),
        )
        for bill in bills
        if bill["RenewalOperationId"] not in outside
    )
    ledger = Counter(map(tuple, rig.sql(_PAID_IN_THE_LEDGER)))
    for renewal in book.keys() | ledger.keys():
        if not book[renewal] == ledger[renewal] == 1:
            yield f"Charged {book[renewal]} times, in the ledger {ledger[renewal]}: {renewal}"
    yield from rig.operators.payments.findings(bills)

    # A restored database asks under the same keys, but cannot know the bodies that it has lost.
    bodies = {
        ((bisect(rig.calls_at_restores, number), call.key), call.body)
        for number, call in enumerate(rig.billing.calls)
    }
    if len(bodies) != len(dict(bodies)):
        yield "One key was sent with two bodies."
    for (entitlement,) in rig.sql(UNEXPLAINED, now=rig.end):
        yield f"Due, and neither renewed nor stopped: {entitlement}"
        yield from (f"  {row}" for (row,) in rig.sql(_LATEST_ROWS, id=entitlement))
    yield from (line[line.index(DROPPED) :] for line in rig.log if DROPPED in line)
    defects = "failure_code IN ('internal_error', 'invalid_data')"
    for (message,) in rig.sql(f"SELECT failure_message FROM attempts WHERE {defects}"):
        yield f"A defect: {message}"

    verified = warm_renewals("verify", env=rig.world.environment())
    if verified.returncode:
        yield f"verify: {verified.stdout}{verified.stderr}"
    settings, log = rig.world.services.settings, "\n".join(rig.log)
    passwords = [
        url.get_secret_value().split("@")[0][-16:]
        for url in (settings.database_url, settings.broker_url)
    ]
    if any(secret in log for secret in (SECRET, KEY, *passwords)):
        yield "A secret reached a log."
