"""Sums of money, by currency. PostgreSQL does the adding, so no subscription is loaded."""

from collections.abc import Sequence
from datetime import datetime
from uuid import UUID

from sqlalchemy import Connection, Integer, Numeric, case, cast, func, select, text

from domain.catalog.terms import Money
from domain.model.states import OPEN_STATUSES, EntitlementStatus, OperationStatus, StatementStatus
from persistence.listing import AnyRow, Condition
from persistence.schema.tables import entitlements, operations, plans, statements

_NEXT = entitlements.c.next_terms
_OWN_PRICE = case(
    (_NEXT["plan_key"].astext.is_(None), entitlements.c.own_price), else_=_NEXT["price"]
)
_PRICE = case((_OWN_PRICE["amount"].astext.is_(None), plans.c.document["price"]), else_=_OWN_PRICE)
_SEATS = func.coalesce(cast(_NEXT["seats"].astext, Integer), entitlements.c.seats)
_IS_RENEWAL = operations.c.upgrade.is_(None)
_TOTAL = case((_IS_RENEWAL, statements.c.purchase["total"]), else_=operations.c.upgrade["total"])
_IS_BILLED = statements.c.id.is_not(None) | ~_IS_RENEWAL  # An upgrade's is fixed at the request.
_IS_OPEN = operations.c.status.in_(OPEN_STATUSES)
_AMOUNT = case(
    (_IS_BILLED, cast(_TOTAL["amount"].astext, Numeric)),
    (_IS_OPEN, cast(_PRICE["amount"].astext, Numeric) * _SEATS),
)
_CURRENCY = case((_IS_BILLED, _TOTAL["currency"].astext), (_IS_OPEN, _PRICE["currency"].astext))
_WITH_TERMS = (
    operations.join(entitlements, entitlements.c.id == operations.c.entitlement_id)
    .join(plans, plans.c.key == func.coalesce(_NEXT["plan_key"].astext, entitlements.c.plan_key))
    .outerjoin(statements, statements.c.operation_id == operations.c.id)
)
# What each operation costs: its bill or, while it is open and has none, today's price.
BILLS = select(operations.c.id, _AMOUNT.label("amount"), _CURRENCY.label("currency")).select_from(
    _WITH_TERMS
)

_COLLECTED = text("""
    SELECT currency, sum(amount) AS collected,
           sum(amount) FILTER (WHERE number > 1 AND EXISTS (
               SELECT FROM charges AS earlier
                WHERE earlier.statement_id = c.statement_id AND earlier.state = 'Declined'
           )) AS recovered
      FROM charges AS c WHERE state = 'Paid' AND answered_at > :since GROUP BY 1 ORDER BY 1
""")

# A subscription is "regular" if it simply renews on its calendar, at its present terms. Its
# renewals are the boundaries up to :until: a guess from the term's length, and then the next two
# boundaries worked out as `Calendar.boundary` does.
_REGULAR = """
    o.status = 'Pending' AND o.attempt_count = 0 AND o.request IS NULL AND o.run_at = e.ends_at
    AND e.status = 'Active' AND e.pause IS NULL AND e.next_terms IS NULL AND last.term = p.term
    AND e.debt IS NULL
    AND (e.ends_at >= :now OR e.ends_at + p.length / 2 > :now)
    AND (e.time_zone = 'UTC' OR e.time_zone IN (SELECT name FROM pg_timezone_names))
"""
_GUESS = "CAST(floor(date_part('epoch', :until - e.ends_at) / p.seconds) AS integer)"
_IS_IN_TIME = """CAST(
    CASE WHEN p.on_the_wall = interval '0' THEN last.anchor
         ELSE (last.anchor AT TIME ZONE e.time_zone + (last.end_index + {0}) * p.on_the_wall)
              AT TIME ZONE e.time_zone
    END + (last.end_index + {0}) * (p.length - p.on_the_wall) <= :until AS integer)
"""
_DUE = text(f"""
    WITH p AS MATERIALIZED (
        SELECT plans.key, term, length, date_trunc('day', length) AS on_the_wall,
               date_part('epoch', length) AS seconds,
               CASE WHEN length >= interval '1 month' THEN :until - interval '27 days' END AS once,
               CAST(plans.document #>> '{{price,amount}}' AS numeric) AS amount,
               plans.document #>> '{{price,currency}}' AS currency,
               coalesce(CAST(policies.document ->> 'auto_renew' AS boolean), true) AS auto_renew
          FROM plans JOIN policies ON policies.id = plans.policy_id,
               LATERAL (SELECT plans.document ->> 'term' AS term,
                               CAST(plans.document ->> 'term' AS interval) AS length) AS its),
    coming AS (
        SELECT e.id, ({_REGULAR}) AS regular,
               coalesce(e.own_price ->> 'currency', p.currency) AS currency,
               coalesce(CAST(e.own_price ->> 'amount' AS numeric), p.amount) * e.seats AS amount,
               CASE WHEN NOT ({_REGULAR}) THEN 0
                    WHEN e.ends_at > p.once OR NOT p.auto_renew THEN 1
                    ELSE least(nullif(e.cycles_left, 0), {_GUESS} + {_IS_IN_TIME.format(_GUESS)}
                                                         + {_IS_IN_TIME.format(f"{_GUESS} + 1")})
               END AS renewals
          FROM operations AS o
          JOIN entitlements AS e ON e.id = o.entitlement_id
          JOIN periods AS last ON (last.entitlement_id, last.number) = (e.id, e.period_number)
          JOIN p ON p.key = e.plan_key
         WHERE (o.run_at <= :until OR o.lease_until IS NOT NULL)
           AND (e.upgrade_id IS NULL OR e.upgrade_id = o.id)
           AND (NOT o.held OR CAST(e.pause ->> 'until' AS timestamptz) <= :until))
    SELECT currency, sum(amount * renewals) AS regular,
           sum(amount) FILTER (WHERE NOT regular) AS others_once,
           count(*) FILTER (WHERE NOT regular) AS others,
           (array_agg(id) FILTER (WHERE NOT regular))[1 : :most] AS other_ids
      FROM coming GROUP BY 1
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
    return _sums(db, operations.c.status == OperationStatus.FAILED, _IS_RENEWAL, running, has_begun)


def ready_to_bill(db: Connection, now: datetime) -> list[Money]:
    """One bill for each operation whose time has come, unless it was paid ahead."""
    is_unpaid = statements.c.status.is_distinct_from(StatementStatus.ISSUED)
    return _sums(db, operations.c.run_at <= now, ~operations.c.held, is_unpaid)


def due(db: Connection, now: datetime, until: datetime, most_ids: int) -> Sequence[AnyRow]:
    """The sum for regular subscriptions. For the others: one term's price, a count and ids."""
    return db.execute(_DUE, {"now": now, "until": until, "most": most_ids}).all()


def _sums(db: Connection, *conditions: Condition) -> list[Money]:
    bills = BILLS.where(*conditions).subquery()
    query = select(func.sum(bills.c.amount), bills.c.currency).where(bills.c.amount > 0)
    return [Money(*row) for row in db.execute(query.group_by("currency").order_by("currency"))]
