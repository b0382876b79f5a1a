"""Hold all billing: by hand, or because the database turns out to be a copy."""

from collections.abc import Collection

from domain.calendar import utc_text
from domain.model.subscription import SYSTEM_USER
from persistence.billing import brake, high_water
from persistence.billing.brake import Brake
from tasks.runtime.work import Work

_IS_A_COPY = (
    "This database is a restored dump or a copy, so it may have forgotten payments and cancels. "
    "Run `renewals reconcile`, as the runbook's restore says"
)
_IS_BEHIND = (
    "This database is behind the mark that it left in the broker, as after a restore, so it may "
    "have forgotten payments and cancels. Run `renewals reconcile`, as the runbook's restore says"
)


def pause(work: Work, user_id: str, reason: str | None) -> Brake:
    """If it is on already, that stays as it is."""
    held = locked(work)
    if held is None:
        held = Brake(work.now, user_id, reason)
        brake.put_on(work.db, held)
    return held


def resume(work: Work) -> bool:
    """Returns whether it was on."""
    held = locked(work)
    if is_for_a_copy(held):
        high_water.start_anew(work.db)
    brake.take_off(work.db)
    brake.settle(work.db)
    return held is not None


def locked(work: Work) -> Brake | None:
    """Nobody else can change it until this transaction ends."""
    brake.lock_home(work.db)
    return current(work)


def current(work: Work) -> Brake | None:
    held, has_moved = brake.state(work.db)
    return _for_a_copy(work) if has_moved else held


def notice_a_move(work: Work) -> Brake | None:
    """Returns the brake. A move holds billing even before this has put it on record."""
    held, has_moved = brake.state(work.db)
    if has_moved:
        brake.lock_home(work.db)
        if brake.state(work.db)[1]:  # No other process has been quicker.
            _arrive(work)
        held, _ = brake.state(work.db)
    return held


def notice_the_folder(work: Work, marks_there: Collection[str], new_mark: str) -> None:
    """PostgreSQL cannot tell that its files were copied, but the marks in its folder can."""
    expected = brake.lock_home(work.db)
    if brake.state(work.db)[1] or (expected is not None and expected not in marks_there):
        _arrive(work)
    brake.settle(work.db, new_mark)


def hold_for_lost_commits(work: Work) -> None:
    brake.put_on(work.db, Brake(work.now, SYSTEM_USER, _IS_BEHIND))


def is_for_a_copy(held: Brake | None) -> bool:
    return held is not None and held.by == SYSTEM_USER


def in_words(held: Brake) -> str:
    since = utc_text(held.since.replace(microsecond=0))
    why = f": {held.reason.rstrip('.')}" if held.reason else ""
    return f"Billing is paused since {since}, by {held.by}{why}. `renewals billing resume` ends it."


def _arrive(work: Work) -> None:
    if brake.has_customers(work.db):  # An empty one has nothing to forget.
        brake.put_on(work.db, _for_a_copy(work))
    else:
        high_water.start_anew(work.db)
    brake.settle(work.db)


def _for_a_copy(work: Work) -> Brake:
    return Brake(work.now, SYSTEM_USER, _IS_A_COPY)
