"""One Celery worker for each queue, each with the pool that suits its work."""

import math
import os
import sys

from tasks.broker import Queue
from tasks.settings import Settings
from worker.stack.children import Child

RENEWALS = [sys.executable, "-P", "-m", "worker"]  # -P: a ./worker or ./tasks there is not ours.
_EVENT_THREADS = 8
_CALLS_FOR_A_PROCESS = 32  # With more, its threads queue for the interpreter.
_MOST_BILLING_PROCESSES = 8
_MOST_PROCESSES = 8  # By default. Each holds a database connection.


def worker_children(settings: Settings) -> list[Child]:
    def child(name: str, queue: Queue, **env: str) -> Child:
        # Patience enough for a billing call that has just started to end and be recorded.
        argv = [*RENEWALS, "worker", "--queue", queue]
        return Child(f"worker-{name}", argv, env, patience=settings.lease)

    calls = settings.billing_concurrency
    processes = min(math.ceil(calls / _CALLS_FOR_A_PROCESS), _MOST_BILLING_PROCESSES)
    shares = [str(len(range(first, calls, processes))) for first in range(processes)]
    return [
        *(child(queue, queue) for queue in (Queue.TICKS, Queue.RENEWALS)),
        *(
            child(f"billing-{number}", Queue.BILLING, RENEWALS_BILLING_CONCURRENCY=share)
            for number, share in enumerate(shares, 1)
        ),
        *([child(Queue.EVENTS, Queue.EVENTS)] if settings.events_url else []),
    ]


def celery_arguments(settings: Settings, queue: Queue) -> list[str]:
    # One more than there are cores, to fill their waits for the database.
    processes = settings.concurrency or min((os.cpu_count() or 1) + 1, _MOST_PROCESSES)
    pool, size = {
        Queue.TICKS: ("solo", 1),
        Queue.RENEWALS: ("prefork", processes),
        Queue.BILLING: ("threads", settings.billing_concurrency),
        Queue.EVENTS: ("threads", _EVENT_THREADS),
    }[queue]
    return [
        "--quiet",
        "worker",
        f"--queues={queue}",
        f"--hostname={queue}-{os.getpid()}@%h",
        f"--pool={pool}",
        f"--concurrency={size}",
        # Workers need not know of each other, and gossip makes each read every event.
        "--without-gossip",
        "--without-mingle",
    ]
