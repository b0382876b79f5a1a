"""Listen beside the scan, so that a slow Stripe takes no place in a worker's pool."""

import threading
from collections.abc import Callable

import structlog

from persistence.connection.database import Unavailable
from tasks.runtime.services import Services

log = structlog.get_logger()


def _read_events(services: Services) -> None:
    from tasks.gateways.stripe.listening.listen import listen  # The SDK is slow to import.

    listen(services)


def _answer_customers(services: Services) -> None:
    from tasks.gateways.stripe.listening.setups import answer_setups

    answer_setups(services)


# A thread for each, so that a customer does not wait behind a backlog of events.
_BUSY = {_read_events: threading.Lock(), _answer_customers: threading.Lock()}


def listen_in_background(services: Services) -> None:
    for duty, busy in _BUSY.items():
        if busy.acquire(blocking=False):
            threading.Thread(target=_run, args=[duty, busy, services], daemon=True).start()


def _run(duty: Callable[[Services], None], busy: threading.Lock, services: Services) -> None:
    try:
        duty(services)
    except Unavailable as error:
        log.warning("listening to stripe failed", error=str(error))
    except Exception:
        log.exception("listening to stripe failed")
    finally:
        busy.release()
