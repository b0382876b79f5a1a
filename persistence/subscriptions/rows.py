"""The one statement that reads subscriptions, and the records that its answer becomes.

One JSON value is far quicker to receive than a hundred columns.
"""

from datetime import datetime
from decimal import Decimal
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import Connection, Numeric

from domain.model.credits import Balance, Lot
from domain.model.job import Job
from domain.model.records import Charge, Entitlement, Lapse, Operation, Period, Record, Statement
from domain.model.stored import Offer
from domain.model.subscription import Subscription
from persistence.connection.database import direct
from persistence.subscriptions.records import columns


def _fields(kind: type[Record]) -> str:
    """Decimals travel as text, because a JSON number would be read as a float."""
    return ", ".join(
        f"CAST({column.name} AS text)" if isinstance(column.type, Numeric) else column.name
        for column in columns(kind)
    )


# Each with its unspent lots, which are looked for only if it has any.
_BALANCES = f"""
    SELECT json_agg(json_build_array(
               b, CASE WHEN has_lots THEN (
                      SELECT json_agg(json_build_array(id, expires_at, CAST(remaining AS text))
                                      ORDER BY expires_at)
                        FROM lots WHERE entitlement_id = e.id AND key = b.key
                         AND remaining > 0 AND expires_at <= {{lots_until}}) END))
      FROM (SELECT {_fields(Balance)}, balance > allowance_left + lasting_left AS has_lots
              FROM balances WHERE entitlement_id = e.id) AS b
"""
_PERIODS = f"""
    SELECT json_agg(p ORDER BY number)
      FROM (SELECT {_fields(Period)} FROM periods WHERE entitlement_id = e.id AND number >= (
                SELECT number FROM periods WHERE entitlement_id = e.id
                   AND kind <> 'FreeTime' ORDER BY number DESC LIMIT 1)) AS p
"""
_OFFER = """
    SELECT json_build_array(key, CAST(document AS text), policy_id, version)
      FROM plans WHERE key = {}
"""
# By primary keys alone. Without a `fallback`, it ends after two probes of small tables.
_FALLBACK = _OFFER.format("""(
    SELECT fallback FROM models WHERE key = (SELECT model_key FROM plans WHERE key = e.plan_key))
""")
_JOBS = f"""
    operations AS o
    LEFT JOIN LATERAL (SELECT {_fields(Statement)} FROM statements
                        WHERE operation_id = o.id LIMIT 1) AS s ON true
    LEFT JOIN LATERAL (SELECT {_fields(Charge)} FROM charges
                        WHERE statement_id = s.id AND number = s.key_number LIMIT 1) AS c ON true
"""
_ROWS = f"""
    SELECT CAST(json_build_array((SELECT least_bills FROM installation WHERE id),
                                 json_agg(json_build_array(
               e, ({_OFFER.format("coalesce(e.next_terms ->> 'plan_key', e.plan_key)")}),
               ({_FALLBACK}), ({_PERIODS}), ({_BALANCES}),
               (SELECT json_agg(l ORDER BY starts_at, ends_at) FROM lapses AS l
                 WHERE entitlement_id = e.id AND (ends_at IS NULL OR returned_at > e.ends_at)),
               (SELECT json_agg(json_build_array(
                           o, s, c,
                           CASE WHEN o.id = e.upgrade_id THEN ({_OFFER.format("o.plan_key")}) END))
                  FROM {_JOBS} WHERE o.id IN (e.operation_id, e.upgrade_id, e.pack_id))))) AS text)
      FROM entitlements AS e
"""
_ONE_JOB = f"SELECT CAST(json_build_array(o, s, c) AS text) FROM {_JOBS} WHERE o.id = %(id)s"
_LOTS = """
    SELECT id, expires_at, remaining FROM lots
     WHERE entitlement_id = %(id)s AND key = %(key)s AND remaining > 0
       AND expires_at BETWEEN %(first)s AND coalesce(CAST(%(last)s AS timestamptz), 'infinity')
"""
_POLICY = "SELECT CAST(document AS text) FROM policies WHERE id = %(id)s"

_Offer = tuple[str, str, UUID, int]
_Row = tuple[
    Entitlement,
    _Offer,
    _Offer | None,
    list[Period],
    list[tuple[Balance, list[tuple[UUID, datetime, Decimal]] | None]] | None,
    list[Lapse] | None,
    list[tuple[Operation, Statement | None, Charge | None, _Offer | None]] | None,
]
_PARSED_ROWS = TypeAdapter(tuple[dict[str, Decimal] | None, list[_Row] | None])
_PARSED_JOB = TypeAdapter(tuple[Operation, Statement | None, Charge | None])

# A version of a policy never changes, and it is a third of a row's size.
_policies: dict[UUID, str] = {}


def select(where: str, lots_until: str = "'infinity'") -> str:
    """Both are SQL. The entitlement is `e`, and in `lots_until` the balance is `b`."""
    return f"{_ROWS.format(lots_until=lots_until)} WHERE {where}"


def read(db: Connection, document: str) -> list[Subscription]:
    """From what `select` has answered."""
    least_bills, rows = _PARSED_ROWS.validate_json(document)
    return [_subscription(db, row, least_bills or {}) for row in rows or ()]


def load_job(db: Connection, operation_id: UUID) -> Job:
    ((document,),) = direct(db, _ONE_JOB, {"id": operation_id})
    operation, statement, charge = _PARSED_JOB.validate_json(document)
    return Job(operation, _policy(db, operation.policy_id), statement, charge)


def load_lots(
    db: Connection, balance: Balance, first: datetime, last: datetime | None
) -> list[Lot]:
    given = {"id": balance.entitlement_id, "key": balance.key, "first": first, "last": last}
    rows = direct(db, _LOTS, given)
    return [Lot(id, balance.entitlement_id, balance.key, at, left) for id, at, left in rows]


def _subscription(db: Connection, row: _Row, least_bills: dict[str, Decimal]) -> Subscription:
    entitlement, offer, fallback, periods, balances, lapses, jobs = row
    subscription = Subscription(
        entitlement, _offer(db, offer), periods, lapses=lapses or [], least_bills=least_bills
    )
    subscription.fallback = _offer(db, fallback) if fallback else None
    for balance, lots in balances or ():
        subscription.balances[balance.key] = balance
        if lots:
            subscription.lots[balance.key] = [
                Lot(id, entitlement.id, balance.key, at, left) for id, at, left in lots
            ]
    for operation, statement, charge, upgrade_offer in jobs or ():
        job = Job(operation, _policy(db, operation.policy_id), statement, charge)
        if upgrade_offer:
            subscription.upgrade, subscription.upgrade_offer = job, _offer(db, upgrade_offer)
        elif operation.pack:
            subscription.pack = job
        else:
            subscription.renewal = job
    return subscription


def _offer(db: Connection, row: _Offer) -> Offer:
    plan_key, plan_document, policy_id, version = row
    return Offer(plan_key, plan_document, policy_id, _policy(db, policy_id), version)


def _policy(db: Connection, policy_id: UUID) -> str:
    """Empty if it is missing, so that the renewal's failure can still be recorded."""
    if (document := _policies.get(policy_id)) is None:
        rows = direct(db, _POLICY, {"id": policy_id})
        if not rows:
            return ""
        document = _policies[policy_id] = rows[0][0]
    return document
