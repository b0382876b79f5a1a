"""Lock, load and save subscriptions: one or a thousand, with the same three statements.

The entitlement's row is the lock for everything that belongs to it.
"""

from collections.abc import Sequence
from decimal import Decimal
from uuid import UUID

from pydantic import TypeAdapter
from sqlalchemy import Connection, text

from domain.records import Balance, Entitlement, Operation, Record, Statement
from domain.subscription import Offer, Subscription
from persistence.database import direct, id_array
from persistence.records import Loaded, values, write

# In the order of their ids, so that two batches cannot deadlock. All that follows goes by
# primary key, and PostgreSQL would otherwise spend longer planning it anew than running it.
_LOCK = """
    SELECT id, set_config('plan_cache_mode', 'force_generic_plan', true)
      FROM entitlements WHERE id = ANY({}) ORDER BY id FOR NO KEY UPDATE
"""
_LOCK_BY_ID = _LOCK.format("%(ids)s")
_LOCK_IF_FREE = f"{_LOCK_BY_ID} SKIP LOCKED"
_LOCK_BY_OPERATION = _LOCK.format(
    "ARRAY(SELECT entitlement_id FROM operations WHERE id = ANY(%(ids)s))"
)

# A statement apart from the lock: only a new snapshot sees what the last holder wrote.
# One JSON value is far quicker to receive than a hundred columns. Decimals travel as text,
# because a JSON number would be read as a float.
_LOAD = """
    SELECT CAST(json_agg(json_build_array(
               e, o, to_jsonb(s) || jsonb_build_object('amount', CAST(s.amount AS text)),
               (SELECT json_object_agg(key, CAST(balance AS text)) FROM balances
                 WHERE entitlement_id = e.id),
               CAST(plan.document AS text), plan.policy_id, CAST(newest.document AS text),
               CAST(snapshot.document AS text))) AS text)
      FROM entitlements AS e
      JOIN plans AS plan ON plan.key = e.plan_key
      JOIN policies AS newest ON newest.id = plan.policy_id
      LEFT JOIN operations AS o ON o.id = e.operation_id
      LEFT JOIN policies AS snapshot ON snapshot.id = o.policy_id
      LEFT JOIN statements AS s ON s.operation_id = o.id
     WHERE e.id = ANY(%(ids)s)
"""
_Limits = dict[str, Decimal] | None
_LOADED = TypeAdapter(
    list[
        tuple[Entitlement, Operation | None, Statement | None, _Limits, str, UUID, str, str | None]
    ]
)


def load(db: Connection, ids: Sequence[UUID]) -> list[Subscription]:
    """Without a lock, in the order asked for. Unknown ids are left out."""
    found: dict[UUID, Subscription] = {}
    ((document,),) = direct(db, _LOAD, {"ids": id_array(ids)})
    rows = _LOADED.validate_json(document or "[]")
    for entitlement, operation, statement, limits, plan, policy_id, policy, snapshot in rows:
        found[entitlement.id] = Subscription(
            entitlement,
            Offer(entitlement.plan_key, plan, policy_id, policy),
            {key: Balance(entitlement.id, key, left) for key, left in (limits or {}).items()},
            operation,
            snapshot or "",
            statement,
        )
    return [found[key] for key in ids if key in found]


def analyze(db: Connection) -> None:
    """After a bulk load, or workers would go on using plans that were made for empty tables."""
    db.execute(text("ANALYZE entitlements, operations, periods, balances, ledger"))


class Subscriptions:
    """The subscriptions locked in one transaction. Saving writes only what has changed."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self._as_loaded: list[Loaded] = []
        self.held: list[Subscription] = []

    def lock(self, ids: Sequence[UUID], *, wait: bool = True) -> list[Subscription]:
        return self._hold(_LOCK_BY_ID if wait else _LOCK_IF_FREE, ids)

    def lock_by_operation(self, operation_ids: Sequence[UUID]) -> dict[UUID, Subscription]:
        """Keyed by each subscription's newest operation, which a stale id is not."""
        locked = self._hold(_LOCK_BY_OPERATION, operation_ids)
        return {each.operation.id: each for each in locked if each.operation}

    def changed(self) -> list[Record]:
        return [record for record, before in self._as_loaded if values(record) != before]

    def write(self) -> None:
        write(self._db, self._as_loaded, [record for each in self.held for record in each.added])
        self._as_loaded, self.held = [], []

    def _hold(self, lock: str, keys: Sequence[UUID]) -> list[Subscription]:
        ids = [row[0] for row in direct(self._db, lock, {"ids": id_array(keys)}).fetchall()]
        loaded = load(self._db, ids) if ids else []
        for each in loaded:
            for record in (
                each.entitlement,
                each.operation,
                each.statement,
                *each.balances.values(),
            ):
                if record is not None:
                    self._as_loaded.append((record, values(record)))
        self.held += loaded
        return loaded
