"""Renews one operation, and is killed at the step that the first argument names."""

import os
import signal
import sys
from uuid import UUID

from tasks.gateways import billing
from tasks.renewing import renew
from tasks.renewing.steps import Settle
from tasks.runtime.work import Work
from worker.wiring import services

# What is called, and whether to die before it or after it has returned for the nth time.
CRASH_POINTS = {
    "before the claim": (Work, "save", 0),
    "claim written, not committed": (Work, "save", 1),
    "claim committed": (billing, "start", 0),
    "during the call": (billing, "start", None),  # The billing system kills it.
    "answer received": (Settle, "take", 0),
    "result written, not committed": (Work, "save", 2),
    "result committed": (renew, "commit_with_other_threads", 2),
}

if __name__ == "__main__":
    owner, name, fatal = CRASH_POINTS[sys.argv[1]]
    original, returns = getattr(owner, name), []

    def die_if_it_is_time():
        if len(returns) == fatal:
            os.kill(os.getpid(), signal.SIGKILL)

    def watched(*args, **kwargs):
        die_if_it_is_time()
        returns.append(original(*args, **kwargs))
        die_if_it_is_time()
        return returns[-1]

    setattr(owner, name, watched)
    renew.renew(services(), [UUID(sys.argv[2])])
