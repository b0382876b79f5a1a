"""Lock, load and save subscriptions: one or a thousand, with the same four statements.

The entitlement's row is the lock for everything that belongs to it.
"""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, Text, Uuid, any_, bindparam, cast, select, text
from sqlalchemy.dialects.postgresql import ARRAY

from domain.records import Balance, Entitlement, Operation, Record, Statement
from domain.subscription import Offer, Subscription
from persistence.records import columns, insert_all, update_all, values
from persistence.tables import balances, entitlements, operations, plans, policies, statements

# In the order of their ids, so that two batches cannot deadlock.
_LOCK = "SELECT id FROM entitlements WHERE id = ANY({}) ORDER BY id FOR NO KEY UPDATE"
_LOCK_BY_ID = text(_LOCK.format(":ids"))
_LOCK_IF_FREE = text(_LOCK.format(":ids") + " SKIP LOCKED")
_LOCK_BY_OPERATION = text(
    _LOCK.format("ARRAY(SELECT entitlement_id FROM operations WHERE id = ANY(:ids))")
)

_snapshot = policies.alias("snapshot")
OFFER_COLUMNS = (
    plans.c.key,
    cast(plans.c.document, Text),
    plans.c.policy_id,
    cast(policies.c.document, Text),
)
_PARTS: tuple[Sequence[Any], ...] = (
    columns(Entitlement),
    OFFER_COLUMNS,
    columns(Operation),
    [cast(_snapshot.c.document, Text)],
    columns(Statement),
    columns(Balance),
)
_ENDS = [sum(len(part) for part in _PARTS[:count]) for count in range(len(_PARTS) + 1)]
_ENTITLEMENT, _OFFER, _OPERATION, _SNAPSHOT, _STATEMENT, _BALANCE = map(slice, _ENDS, _ENDS[1:])

# A statement apart from the lock: only a new snapshot sees what the last holder wrote.
_LOAD = (
    select(*(column.label(None) for part in _PARTS for column in part))
    .select_from(entitlements.join(plans).join(policies))
    .outerjoin(operations, operations.c.id == entitlements.c.operation_id)
    .outerjoin(_snapshot, _snapshot.c.id == operations.c.policy_id)
    .outerjoin(statements, statements.c.operation_id == operations.c.id)
    .outerjoin(balances, balances.c.entitlement_id == entitlements.c.id)
    .where(entitlements.c.id == any_(bindparam("ids", type_=ARRAY(Uuid))))
)


def load(db: Connection, ids: Sequence[UUID]) -> list[Subscription]:
    """Without a lock, in the order asked for. Unknown ids are left out."""
    found: dict[UUID, Subscription] = {}
    for row in db.execute(_LOAD, {"ids": list(ids)}).all():
        subscription = found.get(row[0])
        if subscription is None:
            subscription = Subscription(Entitlement(*row[_ENTITLEMENT]), Offer(*row[_OFFER]))
            found[row[0]] = subscription
            if row[_OPERATION.start] is not None:
                subscription.operation = Operation(*row[_OPERATION])
                subscription.operation_policy_document = row[_SNAPSHOT.start] or ""
            if row[_STATEMENT.start] is not None:
                subscription.statement = Statement(*row[_STATEMENT])
        if row[_BALANCE.start] is not None:
            balance = Balance(*row[_BALANCE])
            subscription.balances[balance.key] = balance
    return [found[key] for key in ids if key in found]


def analyze(db: Connection) -> None:
    """After a bulk load, or workers would go on using plans that were made for empty tables."""
    db.execute(text("ANALYZE entitlements, operations, periods, balances, ledger"))


class Subscriptions:
    """The subscriptions locked in one transaction. Saving writes only what has changed."""

    def __init__(self, db: Connection) -> None:
        self._db = db
        self._as_loaded: list[tuple[Record, tuple[Any, ...]]] = []
        self.held: list[Subscription] = []

    def lock(self, ids: Sequence[UUID], *, wait: bool = True) -> list[Subscription]:
        query = _LOCK_BY_ID if wait else _LOCK_IF_FREE
        return self._hold(self._db.scalars(query, {"ids": list(ids)}).all())

    def lock_by_operation(self, operation_ids: Sequence[UUID]) -> dict[UUID, Subscription]:
        """Keyed by each subscription's newest operation, which a stale id is not."""
        ids = self._db.scalars(_LOCK_BY_OPERATION, {"ids": list(operation_ids)}).all()
        return {each.operation.id: each for each in self._hold(ids) if each.operation}

    def add(self, subscription: Subscription) -> None:
        self.held.append(subscription)

    def changed(self) -> list[Record]:
        return [record for record, before in self._as_loaded if values(record) != before]

    def write(self, changed: list[Record]) -> None:
        # Updates first: an operation must close before the next one opens.
        update_all(self._db, changed)
        insert_all(self._db, (record for each in self.held for record in each.added))
        self._as_loaded, self.held = [], []

    def _hold(self, ids: Sequence[UUID]) -> list[Subscription]:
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
