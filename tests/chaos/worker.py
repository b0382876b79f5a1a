"""`renewals`, with a way to freeze it at the worst moment, and to remove a safeguard."""

import os
import signal
from uuid import uuid4

from domain import renewal
from domain.records import Statement
from tasks import billing
from worker.cli.main import main

FREEZE = "Freeze now."


def _remove_fencing():
    renewal._still_claimed = lambda subscription, claim: subscription.current(claim.operation_id)


def _remove_the_stable_key():
    Statement.idempotency_key = property(lambda _: str(uuid4()))


SABOTAGE = {"fencing": _remove_fencing, "stable-key": _remove_the_stable_key}


def _freezing_when_told(charge):
    """Between billing's answer and its commit: a signal from outside would seldom land there."""

    def charge_then_freeze(*arguments):
        answer = charge(*arguments)
        if getattr(answer, "message", None) == FREEZE:
            os.kill(os.getpid(), signal.SIGSTOP)
        return answer

    return charge_then_freeze


if __name__ == "__main__":
    if safeguard := os.environ.get("CHAOS_WITHOUT"):
        SABOTAGE[safeguard]()
    billing.charge = _freezing_when_told(billing.charge)
    main()
