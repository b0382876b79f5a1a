"""`renewals`, with ways to freeze it at the worst moment, skew its clock and remove a safeguard."""

import os
import signal
import sys
import time
from pathlib import Path
from uuid import uuid4

from celery import signals
from sqlalchemy import text

from domain.model.outcomes import Outcome, Paid, Result
from domain.model.records import Charge
from domain.renewal import attempt
from persistence.operating import installation
from tasks.renewing import group_commit, renew
from tests.chaos import clock
from tests.support.settling import around_settling
from worker.cli.main import main
from worker.stack import children
from worker.wiring import services

FREEZE, FROZEN, THAWED = "Freeze until ", "Frozen with a decline.", "Handed in the decline."
DROPPED = "Dropped billing's paid for"
_STILL_CLAIMED = text(
    "SELECT FROM operations WHERE id = :id AND fence = :fence AND lease_until IS NOT NULL"
)
READY, WORKED = "Is ready", "Did its work"
HANG = signal.SIGUSR2  # Its main thread never comes back from this.
LAUNCHER = [sys.executable, "-m", "tests.chaos.worker"]


def _say(line):
    os.write(1, f"{line}\n".encode())


def _lane():
    return "beat" if "beat" in sys.argv else sys.argv[sys.argv.index("--queue") + 1]


def _say_ready(**_):
    _say(f"{READY}: {_lane()} {os.getpid()}")


def _remove_fencing():
    attempt._still_claimed = lambda subscription, claim: subscription.job(claim.operation_id)


def _remove_the_stable_key():
    Charge.idempotency_key = property(lambda _: str(uuid4()))


def _remove_the_cancel():
    from tasks.gateways.stripe import charging

    async def pretend(self, intent):
        return intent.model_copy(update={"status": "canceled"})

    charging._Payment._cancel = pretend


def _take_a_locked_row_for_stale():
    """As if each subscription had one operation, so that a count could tell that none is locked."""
    commit = group_commit.commit

    def by_counting(services, steps, wait):
        results = commit(services, steps, wait=wait)
        operations = sum(
            2 if getattr(each, "operation", None) and each.operation.upgrade else 1
            for each in results
        )
        if operations == len(steps):
            left = {each.operation_id for each in steps} - {each.operation_id for each in results}
            results += [Outcome(Result.SKIPPED, each) for each in left]
        return results

    group_commit.commit = by_counting
    # As on a busy worker, where answers that come close together share a transaction.
    join = group_commit._Queue.join
    group_commit._Queue.join = lambda *arguments: join(*arguments) or True
    group_commit._GATHERING_SECONDS = 0.1


SABOTAGE = {
    "locked-rows": _take_a_locked_row_for_stale,
    "fencing": _remove_fencing,
    "stable-key": _remove_the_stable_key,
    "cancel": _remove_the_cancel,
}


def _freeze_when_told(steps, commit):
    """Between billing's answer and its commit, until the file that the answer names exists.

    Only this thread freezes. A whole lane would be replaced before it could do harm.
    """
    messages = [getattr(getattr(step, "answer", None), "message", None) or "" for step in steps]
    files = [Path(each.removeprefix(FREEZE)) for each in messages if each.startswith(FREEZE)]
    if not files:
        return _saying_what_was_dropped(steps, commit())
    _say(FROZEN)
    while not files[0].exists():
        time.sleep(0.02)
    try:
        return commit()
    finally:
        _say(THAWED)


def _saying_what_was_dropped(steps, results):
    """An answer may be passed over only once its claim has been taken back."""
    skipped = {
        each.operation_id for each in results if getattr(each, "result", None) is Result.SKIPPED
    }
    for step in steps:
        if step.operation_id in skipped and isinstance(getattr(step, "answer", None), Paid):
            claim = {"id": step.operation_id, "fence": step.claim.fence}
            with services().engine.connect() as db:
                if db.execute(_STILL_CLAIMED, claim).all():
                    _say(f"{DROPPED} {step.operation_id}")
    return results


def _saying_when_it_worked(step, has_worked):
    def step_then_say(*arguments):
        result = step(*arguments)
        if has_worked(result):
            _say(f"{WORKED}: {_lane()}")
        return result

    return step_then_say


def _any_completed(outcomes):
    return any(each.result is Result.COMPLETED for each in outcomes)


if __name__ == "__main__":
    if safeguard := os.environ.get("CHAOS_WITHOUT"):
        SABOTAGE[safeguard]()
    around_settling(_freeze_when_told)
    renew.renew = _saying_when_it_worked(renew.renew, _any_completed)
    installation.record_scan = _saying_when_it_worked(installation.record_scan, lambda _: True)
    signal.signal(HANG, lambda *_: time.sleep(3600))
    signals.worker_ready.connect(_say_ready)
    signals.beat_init.connect(_say_ready)
    children.RENEWALS[:] = LAUNCHER  # For lanes that are not forked.
    if file := os.environ.get("CHAOS_CLOCK"):
        clock.follow(Path(file))
    main()
