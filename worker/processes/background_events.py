"""Deliver events beside a worker's pool, so that a receiver that hangs takes none of its places."""

from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import structlog

from tasks.delivering.events import DELIVERIES_AT_ONCE, deliver
from tasks.renewing.scan import WINDOW
from tasks.runtime import shutdown
from tasks.runtime.services import Services

log = structlog.get_logger()

_THREADS = ThreadPoolExecutor(DELIVERIES_AT_ONCE)  # They start on first use, so after any fork.
_waiting: set[UUID] = set()


def deliver_in_background(services: Services, event_id: UUID) -> str:
    """One that is passed over, or lost with the process, is queued again after a lease."""
    if event_id in _waiting or len(_waiting) >= WINDOW:
        return "skipped"
    _waiting.add(event_id)
    _THREADS.submit(_deliver, services, event_id)
    return "delivering in the background"


def _deliver(services: Services, event_id: UUID) -> None:
    _waiting.discard(event_id)
    try:
        if not shutdown.requested.is_set():
            deliver(services, event_id)
    except Exception:
        log.exception("event not delivered", event_id=str(event_id))
