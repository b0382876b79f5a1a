"""One Celery worker for each queue, each with the pool that suits its work."""

import math
import os

from tasks.delivering.events import DELIVERIES_AT_ONCE
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from worker.stack.children import RENEWALS, Child
from worker.stack.cores import usable_cores

# What every lane imports, so that they can share it.
SHARED_MODULES = (
    *("celery.apps.worker", "celery.apps.beat", "celery.bin.celery", "celery.app.amqp"),
    *("celery.concurrency.prefork", "celery.worker.consumer", "celery.worker.components"),
    *("celery.app.control", "celery.backends.base", "kombu.transport.redis"),
    *("sqlalchemy.dialects.postgresql.psycopg", "tasks.delivering.events"),
    *("tasks.renewing.renew", "tasks.renewing.scan"),
)
_CALLS_FOR_A_PROCESS = 32  # With a thread for each. With more, they queue for the interpreter.
_FEWEST_CALLS_FOR_A_PROCESS = 8  # Below 32, it still pays to use each core.
_BATCHED_CALLS_FOR_A_PROCESS = 256  # In surge mode, where a call needs no thread.
_BATCH_THREADS = 16  # A batch keeps its thread until its slowest call has ended.
_MOST_BILLING_PROCESSES = 8
_MOST_PROCESSES = 8  # By default. Each holds up to 5 database connections.
_MOST_API_PROCESSES = 4  # So that a worker and an API fit into the usual 100.
# Threads share a transaction, which costs as much as eight renewals in it.
_FREE_RENEWAL_THREADS = 48
_MOST_SPARE_THREADS = 32  # They claim and settle together while the others call billing.


def worker_children(settings: Settings) -> list[Child]:
    def child(name: str, queue: Queue, **env: str) -> Child:
        # Patience enough for a billing call that has just started to end and be recorded.
        argv = [*RENEWALS, "worker", "--queue", queue]
        return Child(
            f"worker-{name}", argv, env, patience=settings.lease, forks=True, has_heartbeat=True
        )

    calls = settings.billing_concurrency
    if settings.bills_in_a_task == 1:
        spread = min(math.ceil(calls / _FEWEST_CALLS_FOR_A_PROCESS), usable_cores())
        processes = min(
            max(math.ceil(calls / _CALLS_FOR_A_PROCESS), spread), _MOST_BILLING_PROCESSES
        )
    else:
        processes = min(math.ceil(calls / _BATCHED_CALLS_FOR_A_PROCESS), usable_cores())
    shares = [str(len(range(first, calls, processes))) for first in range(processes)]
    free_lanes = _free_processes(settings) if settings.batch_size == 1 else 1
    return [
        child(Queue.TICKS, Queue.TICKS),
        *(child(f"renewals-{number + 1}", Queue.RENEWALS) for number in range(free_lanes)),
        *(
            child(f"billing-{number}", Queue.BILLING, RENEWALS_BILLING_CONCURRENCY=share)
            for number, share in enumerate(shares, 1)
        ),
        *([child(Queue.EVENTS, Queue.EVENTS)] if settings.events_url or settings.smtp_url else []),
    ]


def api_processes() -> int:
    return min(usable_cores(), _MOST_API_PROCESSES)


def worker_processes(settings: Settings) -> int:
    """In surge mode, one lane has a pool of processes."""
    pool = _free_processes(settings) if settings.batch_size > 1 else 0
    return len(worker_children(settings)) + pool


def _free_processes(settings: Settings) -> int:
    """One more than there are cores, to fill their waits for the database."""
    return settings.concurrency or min(usable_cores() + 1, _MOST_PROCESSES)


def celery_arguments(settings: Settings, queue: Queue) -> list[str]:
    batches = queue is Queue.BILLING and settings.bills_in_a_task > 1
    calls = settings.billing_concurrency
    spare = min(2 * calls, _MOST_SPARE_THREADS)
    free = ("threads", _FREE_RENEWAL_THREADS)
    if settings.batch_size > 1:  # A batch fills a transaction by itself.
        free = ("prefork", _free_processes(settings))
    pool, size = {
        Queue.TICKS: ("solo", 1),
        Queue.RENEWALS: free,
        Queue.BILLING: ("threads", _BATCH_THREADS if batches else calls + spare),
        Queue.EVENTS: ("threads", DELIVERIES_AT_ONCE),
    }[queue]
    return [
        "--quiet",
        "worker",
        f"--queues={queue}",
        f"--hostname={queue}-{os.getpid()}@%h",
        f"--pool={pool}",
        f"--concurrency={size}",
        # What waits in one worker is lost to the others, and waits a lease if that worker stops.
        *(["--prefetch-multiplier=1"] if pool == "threads" and queue != Queue.EVENTS else []),
        # Workers need not know of each other, and gossip makes each read every event.
        "--without-gossip",
        "--without-mingle",
    ]
