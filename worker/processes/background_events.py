"""Deliver events beside a worker's pool, so that a receiver that hangs takes none of its places."""

from collections.abc import Callable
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


def deliver_in_background(
    services: Services, event_id: UUID, report: Callable[[str], None]
) -> bool:
    """False if it is passed over. Then, or if the process is lost, it is queued after a lease."""
    if event_id in _waiting or len(_waiting) >= WINDOW:
        return False
    _waiting.add(event_id)
    _THREADS.submit(_deliver, services, event_id, report)
    return True


def _deliver(services: Services, event_id: UUID, report: Callable[[str], None]) -> None:
    _waiting.discard(event_id)
    try:
        outcome = "skipped" if shutdown.requested.is_set() else deliver(services, event_id)
    except Exception as error:
        log.exception("event not delivered", event_id=str(event_id))
        outcome = f"not delivered: {type(error).__name__}"
    report(outcome)
