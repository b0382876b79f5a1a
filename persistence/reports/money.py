"""Sums of money, by currency. PostgreSQL only adds up what the rules have stored."""

from collections.abc import Sequence
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, Numeric, case, cast, exists, func, select, text

from domain.catalog.terms import Money
from domain.model.states import (
    UNANSWERED,
    EntitlementStatus,
    GatewayKind,
    OperationStatus,
    StatementStatus,
)
from persistence.listing import AnyRow, Condition
from persistence.schema.tables import charges, entitlements, operations, statements

_OUTSIDE = func.coalesce(operations.c.upgrade, operations.c.pack)
_IS_RENEWAL = _OUTSIDE.is_(None)
_TOTAL = case(
    (operations.c.expected.is_not(None), operations.c.expected["total"]),
    (_IS_RENEWAL, statements.c.purchase["total"]),
    else_=_OUTSIDE["total"],
)
_CARRIED = case(
    (operations.c.expected.is_not(None), 0),  # An expectation includes it.
    (_IS_RENEWAL, statements.c.carried),
    else_=func.coalesce(cast(_OUTSIDE["carried"].astext, Numeric), 0),
)
# What each operation costs: what an open renewal is expected to bill, or else its bill.
BILLS = select(
    operations.c.id,
    (cast(_TOTAL["amount"].astext, Numeric) + _CARRIED).label("amount"),
    _TOTAL["currency"].astext.label("currency"),
).select_from(operations.outerjoin(statements, statements.c.operation_id == operations.c.id))

_COLLECTED = text("""
    SELECT currency, sum(amount) AS collected,
           sum(amount) FILTER (WHERE number > 1 AND EXISTS (
               SELECT FROM charges AS earlier
                WHERE earlier.statement_id = c.statement_id AND earlier.state = 'Declined'
           )) AS recovered
      FROM charges AS c WHERE state = 'Paid' AND answered_at > :since AND amount > 0
     GROUP BY 1 ORDER BY 1
""")

# It counts as `Expectation.sum_until` does. Most have no later renewal in time, and skip that.
_DUE = text("""
    WITH coming AS (
        SELECT o.entitlement_id, total ->> 'currency' AS currency,
               coalesce(CAST(expected ->> 'exact_until' AS timestamptz) >= :until
                        AND CAST(expected ->> 'plan_version' AS integer) = plans.version,
                        false) AS is_exact,
               CAST(total ->> 'amount' AS numeric) * (1 + CASE
                   WHEN CAST(expected #>> '{later,0,first_at}' AS timestamptz) <= :until THEN (
                       SELECT sum(least(count, 1 + div(
                                  CAST(extract(epoch FROM :until - first_at) AS numeric),
                                  seconds_apart)))
                         FROM jsonb_to_recordset(expected -> 'later')
                              AS run(first_at timestamptz, seconds_apart numeric, count bigint)
                        WHERE first_at <= :until)
                   ELSE 0 END)
               + coalesce(CAST(coalesce(upgrade, pack) ->> 'carried' AS numeric), 0) AS amount
          FROM operations AS o
          LEFT JOIN plans ON plans.key = expected ->> 'plan_key',
               LATERAL (SELECT coalesce(expected, upgrade, pack) -> 'total' AS total) AS its
         WHERE (o.run_at <= :until OR o.lease_until IS NOT NULL)
           AND (NOT o.held OR :until >= (SELECT CAST(pause ->> 'until' AS timestamptz)
                                           FROM entitlements WHERE id = o.entitlement_id))
        OFFSET 0)
    SELECT currency, is_exact, sum(amount) AS amount, count(*) AS operations,
           (array_agg(entitlement_id) FILTER (WHERE NOT is_exact))[1 : :most] AS entitlement_ids
      FROM coming GROUP BY 1, 2
""")


def bills_of(db: Connection, operation_ids: Sequence[UUID]) -> dict[UUID, Money]:
    """The free ones are left out."""
    rows = db.execute(BILLS.where(operations.c.id.in_(operation_ids)))
    return {row.id: Money(row.amount, row.currency) for row in rows if row.amount}


def collected(db: Connection, since: datetime) -> Sequence[AnyRow]:
    """What was paid, and how much of that had been declined before."""
    return db.execute(_COLLECTED, {"since": since}).all()


def at_risk(db: Connection) -> list[Money]:
    """The failed renewals of customers who still have access."""
    running = entitlements.c.status.in_((EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE))
    has_begun = entitlements.c.period_number > 0
    its_own = entitlements.c.id == operations.c.entitlement_id
    has_access = exists().where(its_own, running, has_begun)
    return _sums(db, operations.c.status == OperationStatus.FAILED, _IS_RENEWAL, has_access)


def invoiced(db: Connection) -> list[Money]:
    """The invoices that are open."""
    is_open = charges.c.state.in_(UNANSWERED) & (charges.c.gateway == GatewayKind.ELSEWHERE)
    query = select(func.sum(charges.c.amount), charges.c.currency).where(is_open)
    return [Money(*row) for row in db.execute(query.group_by(charges.c.currency))]


def ready_to_bill(db: Connection, now: datetime) -> list[Money]:
    """One bill for each operation whose time has come, unless it was paid ahead."""
    is_unpaid = statements.c.status.is_distinct_from(StatementStatus.ISSUED)
    return _sums(db, operations.c.run_at <= now, ~operations.c.held, is_unpaid)


def due(db: Connection, until: datetime, most_ids: int) -> Sequence[AnyRow]:
    """For each currency: the sum that is exact, and the one that is not, with its entitlements."""
    return db.execute(_DUE, {"until": until, "most": most_ids}).all()


def _sums(db: Connection, *conditions: Condition) -> list[Money]:
    bills = BILLS.where(*conditions).subquery()
    query = select(func.sum(bills.c.amount), bills.c.currency).where(bills.c.amount > 0)
    return [Money(*row) for row in db.execute(query.group_by("currency").order_by("currency"))]
