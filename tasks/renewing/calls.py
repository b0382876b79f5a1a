"""A task's calls to billing: when more may start, and the answers as they come."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue

from domain import renewal
from domain.model.outcomes import Answer, Claim
from tasks.gateways import billing
from tasks.runtime.services import Services
from tasks.runtime.work import Work

# A transaction costs as much as five more answers in it, so let those that are close catch up.
_GATHERING_SECONDS = 0.01


class _Slots:
    """A process's. One task takes them at a time, so that it claims many and not each a few."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self._guard = threading.Lock()
        self._taken = 0
        self._wake: Callable[[], None] | None = None

    def take(self, wanted: int, limit: int, wake: Callable[[], None]) -> int:
        """For the holder of `turn`. If none is free, `wake` is called once one is."""
        with self._guard:
            granted = max(0, min(wanted, limit - self._taken))
            self._taken += granted
            self._wake = None if granted else wake
        return granted

    def add(self, count: int) -> None:
        """A negative count gives slots back."""
        with self._guard:
            self._taken += count
            wake, self._wake = self._wake, None
        if wake is not None:
            wake()


SLOTS = _Slots()


class Calls:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._inbox: SimpleQueue[Future[Answer] | None] = SimpleQueue()  # None: a slot is free.
        self.in_flight: dict[Future[Answer], Claim] = {}

    @property
    def has_news(self) -> bool:
        return not self._inbox.empty()

    def take_slots(self, wanted: int) -> int:
        """If it gets none, `wait_for_news` returns once one is free."""
        limit = self._services.settings.billing_concurrency
        return SLOTS.take(wanted, limit, wake=partial(self._inbox.put, None))

    def start(self, claim: Claim) -> None:
        assert claim.bill is not None
        remember = partial(remember_payment, self._services, claim)
        call = billing.start(self._services, claim.bill, remember)
        SLOTS.add(1)
        self.in_flight[call] = claim
        call.add_done_callback(self._inbox.put)
        call.add_done_callback(lambda _: SLOTS.add(-1))

    def wait_for_news(self) -> dict[Claim, Future[Answer]]:
        """The calls that have ended."""
        ended = [self._inbox.get()]
        if self._inbox.qsize() + 1 < len(self.in_flight):
            time.sleep(_GATHERING_SECONDS)
        ended += [self._inbox.get() for _ in range(self._inbox.qsize())]
        return {self.in_flight.pop(call): call for call in ended if call is not None}


def remember_payment(services: Services, claim: Claim, payment_id: str) -> bool:
    def store(work: Work) -> bool:
        subscription, operation = work.lock_operation(claim.operation_id)
        moment = work.moment(subscription, operation)
        stored = renewal.remember_payment(subscription, claim, payment_id, moment)
        work.save()
        return stored

    return services.transact(store)
