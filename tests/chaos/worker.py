"""`renewals`, with a way to freeze it at the worst moment, and to remove a safeguard."""

import os
import signal
from uuid import uuid4

from domain import renewal
from domain.records import Statement
from tasks import renew
from worker.cli.main import main

FREEZE, FROZEN, THAWED = "Freeze now.", "Frozen with a decline.", "Handed in the decline."


def _remove_fencing():
    renewal._still_claimed = lambda subscription, claim: subscription.current(claim.operation_id)


def _remove_the_stable_key():
    Statement.idempotency_key = property(lambda _: str(uuid4()))


def _remove_the_cancel():
    from tasks.gateways.stripe import gateway

    async def pretend(self, intent):
        return intent.model_copy(update={"status": "canceled"})

    gateway._Payment._cancel = pretend


SABOTAGE = {
    "fencing": _remove_fencing,
    "stable-key": _remove_the_stable_key,
    "cancel": _remove_the_cancel,
}


def _freezing_when_told(settle):
    """Between billing's answer and its commit: a signal from outside would seldom land there."""

    def freeze_then_settle(services, claim, answer):
        if getattr(answer, "message", None) != FREEZE:
            return settle(services, claim, answer)
        os.write(1, f"{FROZEN}\n".encode())
        signal.raise_signal(signal.SIGSTOP)  # To this thread, so that it gets no further.
        try:
            return settle(services, claim, answer)
        finally:
            os.write(1, f"{THAWED}\n".encode())

    return freeze_then_settle


if __name__ == "__main__":
    if safeguard := os.environ.get("CHAOS_WITHOUT"):
        SABOTAGE[safeguard]()
    renew._settle = _freezing_when_told(renew._settle)
    main()
