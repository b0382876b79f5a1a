"""A priced renewal for the peers: store the bill, a signed call on a kept connection, settle."""

import json
import os
from datetime import UTC, datetime
from functools import cache
from uuid import UUID, uuid5

import aiohttp
from standardwebhooks import Webhook

from benchmarks.peers.renewal_sql import next_end

IS_PRICED = os.environ.get("BENCH_PRICED") == "1"

STORE = """
    WITH claimed AS (
        UPDATE operations
           SET status = 'Processing', run_at = NULL, lease_until = now() + interval '1 minute',
               fence = fence + 1, row_version = DEFAULT
         WHERE id = $1 AND status = 'Pending' RETURNING id),
    statement AS (
        INSERT INTO statements (id, operation_id, status, key_number, purchase, created_at,
                                updated_at, history, carried)
        SELECT $2, id, 'Queued', 1,
               '{"terms": {"plan_key": "pro", "seats": 1}, "term": "P1M",
                 "limits": {"exports": {"quantity": "100", "carry_over": "50"}},
                 "lines": [{"kind": "plan", "key": "pro", "description": "Pro", "quantity": 1,
                            "amount": "29.00"}],
                 "total": {"amount": "29.00", "currency": "EUR"}}',
               now(), now(), jsonb_build_object('Generated', now(), 'Queued', now()), 0
          FROM claimed RETURNING id)
    INSERT INTO charges (statement_id, number, created_at, body, plan_key, amount, currency, anchor,
                         term, end_index, starts_at, ends_at, skipped, gateway, state, surplus)
    SELECT id, 1, now(), $3, 'pro', 29.00, 'EUR', $4, 'P1M', $5, $6, $7, 0, 'endpoint', 'Unknown',
           0
      FROM statement
"""


def bill_for(operation, row):
    """The values of STORE. Its third is the body, and its last the period's end."""
    anchor, _, _, end_index, starts_at, entitlement, owner, name, reference = row
    statement, ends_at = uuid5(UUID(operation), "statement"), next_end(*row[:4])
    body = {
        "StatementId": str(statement),
        "RenewalOperationId": operation,
        "EntitlementId": str(entitlement),
        "EntitlementPlanId": "pro",
        "Owner": {"EntityInstanceId": owner, "DisplayName": name},
        "ExternalReference": reference,
        **{"Amount": "29.00", "Currency": "EUR", "Seats": 1, "BillingCustomerId": None},
        "PeriodStartsAtUtc": starts_at.isoformat(),
        "PeriodEndsAtUtc": ends_at.isoformat(),
        "Kind": "renewal",
        "Lines": [
            {"Kind": "plan", "Key": "pro", "Description": "Pro", "Quantity": 1, "Amount": "29.00"}
        ],
    }
    return [operation, statement, json.dumps(body), anchor, end_index + 1, starts_at, ends_at]


async def charge(bill):
    key, body, now = f"{bill[1]}-1", bill[2], datetime.now(UTC)
    headers = {
        "Content-Type": "application/json",
        "Idempotency-Key": key,
        "webhook-id": key,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": Webhook(os.environ["RENEWALS_BILLING_SECRET"]).sign(key, now, body),
    }
    url = os.environ["RENEWALS_BILLING_URL"]
    async with _session().post(url, data=body, headers=headers) as reply:
        assert json.loads(await reply.read())["Outcome"] == "paid"


@cache
def _session():
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))
