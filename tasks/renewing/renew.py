"""Renew one operation or many: claim what can start, call billing, settle answers as they come."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from datetime import timedelta
from functools import partial
from queue import SimpleQueue
from uuid import UUID

from domain.model.outcomes import Answer, Claim, Outcome, Result
from domain.renewal.attempt import WORKER_LOST
from persistence.connection.database import Unavailable
from persistence.operating import installation
from persistence.subscriptions import schedule
from tasks.gateways import billing
from tasks.operating.installation import require_harmless_billing
from tasks.renewing import attempts, shutdown
from tasks.renewing.outcome_log import log_outcomes
from tasks.renewing.sharing import Step
from tasks.renewing.slots import Slots
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_SLOTS = Slots()
# A transaction costs as much as five more answers in it, so let those that are close catch up.
_GATHERING_SECONDS = 0.01


def renew(services: Services, operation_ids: Sequence[UUID], priced: bool = True) -> list[Outcome]:
    """If not `priced`, they wait for no turn, and any that needs billing is passed over."""
    require_harmless_billing(services)  # Again, since plain Celery starts without our checks.
    run = _Run(services, list(operation_ids), priced)
    try:
        if priced:
            run.begin_as_calls_allow()
        elif not shutdown.requested.is_set():
            run.begin(len(operation_ids))
    finally:
        run.settle_the_rest()
    if run.waiting:  # The worker is stopping. These are for the next scan, and another worker.
        services.transact(lambda work: schedule.unmark(work.db, run.waiting))
    return [*run.outcomes, *(Outcome(Result.SKIPPED, each) for each in run.waiting)]


class _Run:
    def __init__(self, services: Services, waiting: list[UUID], may_bill: bool) -> None:
        self._services, self._settings, self._may_bill = services, services.settings, may_bill
        # Calls that have ended, or None for "a slot is free".
        self._inbox: SimpleQueue[Future[Answer] | None] = SimpleQueue()
        self.waiting = waiting
        self.in_flight: dict[Future[Answer], Claim] = {}
        self.outcomes: list[Outcome] = []

    def begin_as_calls_allow(self) -> None:
        """Waiting comes before the claim, so that it uses up no lease and a cancel still wins."""
        pace, limit = self._settings.billing_pace, self._settings.billing_concurrency
        with ExitStack() as turn:
            turn.enter_context(_SLOTS.turn)
            billing.warm_up(self._settings)
            while self.waiting and not shutdown.requested.is_set():
                wanted = 1 if pace else len(self.waiting)
                count = _SLOTS.take(wanted, limit, wake=partial(self._inbox.put, None))
                try:
                    if count and (not pace or self._keep_pace(pace)):
                        if count == len(self.waiting):
                            turn.close()
                        self.begin(count)
                finally:
                    if count:
                        _SLOTS.add(-count)  # Each call that has started holds its own.
                if self.waiting and not (count and self._inbox.empty()):
                    self.settle_what_has_come()

    def begin(self, count: int) -> None:
        ids, self.waiting = self.waiting[:count], self.waiting[count:]
        attempts.begin(self._services, ids, self._may_bill, partial(self._go_on, time.monotonic()))

    def settle_the_rest(self) -> None:
        """Answers that could not be recorded are no reason to drop those still to come."""
        lost = None
        while self.in_flight:
            try:
                self.settle_what_has_come()
            except Unavailable as error:
                lost = error
        if lost:
            raise lost

    def settle_what_has_come(self) -> None:
        ended = [self._inbox.get()]
        if self._inbox.qsize() + 1 < len(self.in_flight):
            time.sleep(_GATHERING_SECONDS)
        ended += [self._inbox.get() for _ in range(self._inbox.qsize())]
        claims = {call: self.in_flight.pop(call) for call in ended if call is not None}
        started, steps = time.monotonic(), []
        answers: dict[Claim, Answer] = {}
        for call, claim in claims.items():
            error = call.exception()
            if isinstance(error, Unavailable):  # A gateway could not store its payment's id.
                answers[claim] = WORKER_LOST
            elif error:
                steps.append(
                    attempts.record_defect(self._services, claim.operation_id, claim, error)
                )
            else:
                answers[claim] = call.result()
        self._go_on(started, steps)
        attempts.settle(self._services, answers, partial(self._go_on, started))

    def _go_on(self, claimed_at: float, steps: list[Step]) -> None:
        outcomes, without_bill = [], []
        for step in steps:
            if isinstance(step, Outcome):
                outcomes.append(step)
            elif step.bill is None:
                without_bill.append(step)
            elif time.monotonic() - claimed_at > self._settings.lease:
                # A worker that wakes after its lease must not call: it may be cancelled by now.
                outcomes.append(Outcome(Result.SKIPPED, step.operation_id))
            else:
                self._call(step)
        log_outcomes(outcomes)
        self.outcomes += outcomes
        if without_bill:
            go_on = partial(self._go_on, time.monotonic())
            attempts.settle(self._services, dict.fromkeys(without_bill), go_on)

    def _call(self, claim: Claim) -> None:
        assert claim.bill is not None
        remember = partial(attempts.remember_payment, self._services, claim)
        call = billing.start(self._services, claim.bill, remember)
        _SLOTS.add(1)
        self.in_flight[call] = claim
        call.add_done_callback(self._inbox.put)
        call.add_done_callback(lambda _: _SLOTS.add(-1))

    def _keep_pace(self, pace: float) -> bool:
        """A process waits for one turn at a time, or a stall would let many come due together."""
        ids, gap = self.waiting[:1], timedelta(seconds=1 / pace)

        def take_turn(work: Work) -> float:
            wait = installation.take_billing_turn(work.db, ids, work.now, gap)
            return time.monotonic() + wait.total_seconds()

        return not shutdown.requested.wait(self._services.transact(take_turn) - time.monotonic())
