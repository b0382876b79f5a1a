"""`renewals`, with ways to freeze it at the worst moment, skew its clock and remove a safeguard."""

import os
import signal
import sys
import time
from pathlib import Path
from uuid import uuid4

from celery import signals

from domain.model.outcomes import Result
from domain.model.records import Charge
from domain.renewal import attempt
from persistence.operating import installation
from tasks.renewing import attempts, renew
from tests.chaos import clock
from worker.cli.main import main
from worker.stack import children

FREEZE, FROZEN, THAWED = "Freeze until ", "Frozen with a decline.", "Handed in the decline."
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


SABOTAGE = {
    "fencing": _remove_fencing,
    "stable-key": _remove_the_stable_key,
    "cancel": _remove_the_cancel,
}


def _freezing_when_told(settle):
    """Between billing's answer and its commit, until the file that the answer names exists.

    Only this thread freezes. A whole lane would be replaced before it could do harm.
    """

    def freeze_then_settle(services, answers, *rest):
        messages = [getattr(answer, "message", None) or "" for answer in answers.values()]
        files = [Path(each.removeprefix(FREEZE)) for each in messages if each.startswith(FREEZE)]
        if not files:
            return settle(services, answers, *rest)
        _say(FROZEN)
        while not files[0].exists():
            time.sleep(0.02)
        try:
            return settle(services, answers, *rest)
        finally:
            _say(THAWED)

    return freeze_then_settle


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
    attempts.settle = _freezing_when_told(attempts.settle)
    renew.renew = _saying_when_it_worked(renew.renew, _any_completed)
    installation.record_scan = _saying_when_it_worked(installation.record_scan, lambda _: True)
    signal.signal(HANG, lambda *_: time.sleep(3600))
    signals.worker_ready.connect(_say_ready)
    signals.beat_init.connect(_say_ready)
    children.RENEWALS[:] = LAUNCHER  # For lanes that are not forked.
    if file := os.environ.get("CHAOS_CLOCK"):
        clock.follow(Path(file))
    main()
