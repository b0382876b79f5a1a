"""Lock, load and save subscriptions: one or a thousand, with the same statements.

The entitlement's row is the lock for everything that belongs to it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from decimal import Decimal
from uuid import UUID

from sqlalchemy import Connection, text

from domain.model.credits import Balance, LaterLots, Lot
from domain.model.job import Job
from domain.model.records import Entitlement, Operation
from domain.model.subscription import ZERO, Subscription
from domain.renewal import timeline
from domain.renewal.siblings import live_plans
from persistence.connection.database import direct, id_array, pipelined
from persistence.subscriptions.records import Loaded, is_changed, values, write
from persistence.subscriptions.rows import load_job, load_lots, read, select

# All that follows goes by primary key, and PostgreSQL would otherwise spend longer planning it anew
# than running it. That plan is kept, so it must not read a whole table just because it is empty.
_KEEP_PLANS = """
    SELECT set_config('plan_cache_mode', 'force_generic_plan', true),
           set_config('enable_seqscan', 'off', true)
"""
# In the order of their ids, so that two batches cannot deadlock. The ids that it got go into a
# setting, where the load finds them: so the two statements can be sent together.
_LOCK = """
    SELECT FROM set_config('renewals.locked', CAST(ARRAY(
        SELECT id FROM entitlements WHERE id = ANY({ids}) ORDER BY id FOR NO KEY UPDATE {waiting}
    ) AS text), true)
"""
_BY_ID = "%(ids)s"
_BY_OPERATION = "ARRAY(SELECT entitlement_id FROM operations WHERE id = ANY(%(ids)s))"
_LOCKED = "CAST((SELECT CAST(current_setting('renewals.locked') AS uuid[])) AS uuid[])"

_LOCK_OWNER = text("SELECT pg_advisory_xact_lock(hashtextextended('owner ' || :owner_id, 0))")
_DROP_PERIODS = "DELETE FROM periods WHERE entitlement_id = %(id)s AND number >= %(number)s"

# A consume needs the lots that have lapsed, those that may pay for it, and the next to lapse.
# A refill on the way may also repay loans to theirs.
_LAST_LOT_FOR_A_CONSUME = """(
    SELECT greatest(
        coalesce((SELECT expires_at
                    FROM (SELECT expires_at, sum(remaining) OVER (ORDER BY expires_at) AS so_far
                            FROM lots WHERE entitlement_id = e.id AND key = b.key
                             AND remaining > 0 AND expires_at > %(now)s) AS unlapsed
                   WHERE so_far > %(quantity)s ORDER BY expires_at LIMIT 1), 'infinity'),
        (SELECT max(CAST(loan ->> 'expires_at' AS timestamptz))
           FROM jsonb_array_elements(b.loans) AS loan)))
"""
# A statement apart from the lock: only a new snapshot sees what the last holder wrote.
_LOAD_LOCKED = select(f"e.id = ANY({_LOCKED})", _LAST_LOT_FOR_A_CONSUME)
# A check needs only the lots that have lapsed. The day allows for a clock that differs from ours.
_LAST_LOT_FOR_A_CHECK = "(SELECT coalesce(frozen_at, now()) + interval '1 day' FROM installation)"
# A page also shows the next to lapse.
_LAST_LOT_FOR_A_PAGE = f"""coalesce((
    SELECT min(expires_at) FROM lots WHERE entitlement_id = e.id AND key = b.key
       AND remaining > 0 AND expires_at > {_LAST_LOT_FOR_A_CHECK}), 'infinity')
"""
_LOAD = select("e.id = ANY(%(ids)s)", _LAST_LOT_FOR_A_PAGE)
_LOAD_WITH_EVERY_LOT = select("e.id = ANY(%(ids)s)")
_OF_OWNER = "e.owner_id = %(owner_id)s AND e.id NOT IN (SELECT unnest(CAST(%(but)s AS uuid[])))"
# It runs outside a transaction, so it sets the zone itself and reads the clock as JSON.
_LOAD_BY_OWNER = f"""
    SELECT ({select(_OF_OWNER, _LAST_LOT_FOR_A_CHECK)}),
           (SELECT to_json(frozen_at) FROM installation)
      FROM set_config('TimeZone', 'UTC', true)
"""


def load(db: Connection, ids: Sequence[UUID], *, every_lot: bool = False) -> list[Subscription]:
    """As last saved: without a lock, in the order asked for. Unknown ids are left out."""
    ((document,),) = direct(
        db, _LOAD_WITH_EVERY_LOT if every_lot else _LOAD, {"ids": id_array(ids)}
    )
    found = {each.entitlement.id: each for each in read(db, document)}
    return [found[key] for key in ids if key in found]


def of_owner(
    db: Connection, owner_id: str, but: Sequence[UUID] = ()
) -> tuple[list[Subscription], datetime]:
    """Newest first and as they stand now, with that time. It is one statement.

    The balances are whole, but their lots are not: these are for reading only.
    """
    ((document, frozen_at),) = direct(
        db, _LOAD_BY_OWNER, {"owner_id": owner_id, "but": id_array(but)}
    )
    now = datetime.fromisoformat(frozen_at) if frozen_at else datetime.now(UTC)
    found = sorted(read(db, document), key=lambda each: each.entitlement.number or 0, reverse=True)
    for subscription in found:
        timeline.advance(subscription, now)
    return found, now


def lock_owner(db: Connection, owner_id: str) -> None:
    """For a rule over all of an owner's subscriptions. Take it after any of their rows."""
    db.execute(_LOCK_OWNER, {"owner_id": owner_id})


def analyze(db: Connection) -> None:
    """After a bulk load, or workers would go on using plans that were made for empty tables."""
    db.execute(text("ANALYZE entitlements, operations, periods, balances, ledger"))


class Subscriptions:
    """The subscriptions locked in one transaction, each brought up to `now`."""

    def __init__(self, db: Connection, frozen_at: datetime | None) -> None:
        self._db, self._frozen_at = db, frozen_at
        self.now = frozen_at or datetime.now(UTC)
        self._as_loaded: list[Loaded] = []
        self._plans_before: dict[UUID, set[str]] = {}
        self._dropping: dict[UUID, int] = {}  # The first period to drop.
        self.held: list[Subscription] = []

    def lock(self, ids: Sequence[UUID], *, wait: bool = True) -> list[Subscription]:
        return self._hold(_BY_ID, ids, wait)

    def lock_to_consume(self, ids: Sequence[UUID], quantity: Decimal) -> list[Subscription]:
        """With the lots that one consume of `quantity` can reach, so that it reads no more."""
        return self._hold(_BY_ID, ids, wait=True, consumed=quantity)

    def prepare_to_let_go(self) -> None:
        """With none held."""
        direct(self._db, "SAVEPOINT unlocked")

    def let_go(self) -> None:
        """Of all that is held, unsaved. To lock others beside them could deadlock."""
        direct(self._db, "ROLLBACK TO SAVEPOINT unlocked")
        self._as_loaded, self._plans_before, self.held = [], {}, []

    def lock_as_saved(self, entitlement_id: UUID) -> Subscription | None:
        """Not brought up to `now`: the caller first adds what happened meanwhile."""
        return next(iter(self._hold_as_saved(_BY_ID, [entitlement_id], wait=True)), None)

    def lock_by_operation(
        self, operation_ids: Sequence[UUID], *, wait: bool = True
    ) -> dict[UUID, Subscription]:
        """Keyed by the operations of each subscription's jobs, which a stale id is not."""
        locked = self._hold(_BY_OPERATION, operation_ids, wait)
        return {job.operation.id: each for each in locked for job in each.jobs}

    def restate(self, ids: Sequence[UUID]) -> list[UUID]:
        """With none held: write what each is expected to bill. Returns those it could lock."""
        locked = self._hold_as_saved(_BY_ID, ids, wait=False)
        for each in locked:
            timeline.restate(each, each.present(self.now))
        self.write()
        return [each.entitlement.id for each in locked]

    def past_job(self, operation_id: UUID) -> Job:
        """Of a locked subscription, which no longer has it. It is saved with the rest."""
        job = load_job(self._db, operation_id)
        parts = (job.operation, job.statement, job.charge)
        self._as_loaded += [(part, values(part)) for part in parts if part]
        return job

    def replace_periods(self, subscription: Subscription) -> None:
        """After an undo: its periods take the place of the stored ones, and of any after them."""
        # They go only at the write, since a subscription without periods cannot be read.
        self._dropping[subscription.entitlement.id] = subscription.period.number
        subscription.added += subscription.periods

    def changed_operations(self) -> list[Operation]:
        """With the new ones."""
        changed = [
            record
            for record, before in self._as_loaded
            if isinstance(record, Operation) and is_changed(record, before)
        ]
        added = (record for each in self.held for record in each.added)
        return changed + [record for record in added if isinstance(record, Operation)]

    def with_new_plans(self) -> list[tuple[Subscription, set[str]]]:
        """Each with the live plans that it was locked with. By owner, the order to lock them in."""
        found = [
            (each, before)
            for each in self.held
            if (before := self._plans_before.get(each.entitlement.id)) is not None
            and live_plans(each) - before
        ]
        return sorted(found, key=lambda pair: pair[0].entitlement.owner_id)

    def write(self) -> None:
        """Only what has changed."""
        for record, before in self._as_loaded:
            if isinstance(record, Entitlement) and values(record) != before:
                record.changed_at = max(self.now, record.changed_at or self.now)
        while self._dropping:
            entitlement_id, number = self._dropping.popitem()
            direct(self._db, _DROP_PERIODS, {"id": entitlement_id, "number": number})
        write(self._db, self._as_loaded, [record for each in self.held for record in each.added])
        self._as_loaded, self._plans_before, self.held = [], {}, []

    def _hold(
        self, by: str, keys: Sequence[UUID], wait: bool, consumed: Decimal = ZERO
    ) -> list[Subscription]:
        held = self._hold_as_saved(by, keys, wait, consumed)
        for each in held:
            timeline.advance(each, self.now)
            self._plans_before.setdefault(each.entitlement.id, live_plans(each))
        return held

    def _hold_as_saved(
        self, by: str, keys: Sequence[UUID], wait: bool, consumed: Decimal = ZERO
    ) -> list[Subscription]:
        lock = _LOCK.format(ids=by, waiting="" if wait else "SKIP LOCKED")
        statements = (_KEEP_PLANS, lock, _LOAD_LOCKED)
        parameters = {"ids": id_array(keys), "now": self.now, "quantity": consumed}
        ((document,),) = pipelined(self._db, statements, parameters)
        loaded = sorted(read(self._db, document), key=lambda each: each.entitlement.id.int)
        if not self.held:
            self._catch_up(loaded)
        # One that is held already stays the one: a second copy would be saved beside it.
        held = {each.entitlement.id: each for each in self.held}
        new = [each for each in loaded if each.entitlement.id not in held]
        self._as_loaded += [(each, values(each)) for one in new for each in one.records()]
        self.held += new
        for each in new:
            for key, lots in each.lots.items():
                if sum(lot.remaining for lot in lots) < each.balances[key].expiring:
                    each.later_lots[key] = self._later_lots(each.balances[key], lots)
        return [held.get(each.entitlement.id, each) for each in loaded]

    def _later_lots(self, balance: Balance, loaded: list[Lot]) -> LaterLots:
        after, seen = loaded[-1].expires_at, {lot.id for lot in loaded}

        def read_lots(at: datetime | None) -> list[Lot]:
            stored = load_lots(self._db, balance, at or after, at)
            new = [lot for lot in stored if lot.id not in seen]
            seen.update(lot.id for lot in new)
            self._as_loaded += [(lot, values(lot)) for lot in new]
            return new

        return LaterLots(after, read_lots)

    def _catch_up(self, loaded: list[Subscription]) -> None:
        """The lock may have taken long, or its last holder's clock may be ahead of ours.

        One row does not move the time of others. A rule over many asks each for its `present`.
        """
        self.now = max(self.now, self._frozen_at or datetime.now(UTC))
        if len(loaded) == 1:
            self.now = loaded[0].present(self.now)
