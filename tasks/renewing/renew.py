"""Renew one operation or many: begin what can start, call billing, settle answers as they come."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import timedelta
from uuid import UUID

import structlog

from domain.model.outcomes import Outcome, Result
from domain.renewal.attempt import WORKER_LOST
from persistence.connection.database import Unavailable
from persistence.operating import installation
from persistence.subscriptions import schedule
from tasks.gateways import billing
from tasks.operating.installation import require_harmless_billing
from tasks.renewing.calls import SLOTS, Calls
from tasks.renewing.commit import Committed, commit
from tasks.renewing.group_commit import commit_with_other_threads
from tasks.renewing.outcome_log import log_outcomes
from tasks.renewing.steps import Begin, GiveUp, Settle, Step, is_free
from tasks.runtime import shutdown
from tasks.runtime.services import Services
from tasks.runtime.work import Work

log = structlog.get_logger()


def renew(services: Services, operation_ids: Sequence[UUID], priced: bool = True) -> list[Outcome]:
    """If not `priced`, they wait for no turn, and any that needs billing is passed over."""
    require_harmless_billing(services)  # Again, since plain Celery starts without our checks.
    run = _Run(services, [Begin(each, may_bill=priced) for each in operation_ids])
    try:
        if priced:
            run.begin_as_calls_allow()
        elif not shutdown.requested.is_set():
            run.begin(len(operation_ids))
    finally:
        run.settle_the_rest()
    _leave_for_the_scan(services, run.waiting)  # Some are left only if the worker is stopping.
    return [*run.outcomes, *(Outcome(Result.SKIPPED, each.operation_id) for each in run.waiting)]


class _Run:
    def __init__(self, services: Services, waiting: list[Begin]) -> None:
        self._services, self._calls = services, Calls(services)
        self.waiting = waiting
        self.outcomes: list[Outcome] = []

    def begin_as_calls_allow(self) -> None:
        """Waiting comes before the claim, so that it uses up no lease and a cancel still wins."""
        pace = self._services.settings.billing_pace
        with ExitStack() as turn:
            turn.enter_context(SLOTS.turn)
            billing.warm_up(self._services.settings)
            while self.waiting and not shutdown.requested.is_set():
                count = self._calls.take_slots(1 if pace else len(self.waiting))
                try:
                    if count and (not pace or self._keep_pace(pace)):
                        if count == len(self.waiting):
                            turn.close()
                        self.begin(count)
                finally:
                    if count:
                        SLOTS.add(-count)  # Each call that has started holds its own.
                if self.waiting and (not count or self._calls.has_news):
                    self.settle_what_has_come()

    def begin(self, count: int) -> None:
        steps, self.waiting = self.waiting[:count], self.waiting[count:]
        self.take(steps)

    def settle_the_rest(self) -> None:
        """Answers that could not be recorded are no reason to drop those still to come."""
        lost = None
        while self._calls.in_flight:
            try:
                self.settle_what_has_come()
            except Unavailable as error:
                lost = error
        if lost:
            raise lost

    def settle_what_has_come(self) -> None:
        answers: list[Step] = []
        for claim, call in self._calls.wait_for_news().items():
            error = call.exception()
            if error is None:
                answers.append(Settle(claim, call.result()))
            elif isinstance(error, Unavailable):  # A gateway could not store its payment's id.
                answers.append(Settle(claim, WORKER_LOST))
            else:
                answers.append(GiveUp.logged(claim.operation_id, claim, error))
        self.take(answers)

    def take(self, steps: Sequence[Step]) -> None:
        """A locked row holds up no other. It gets one wait, and is then left to the scan."""
        if not steps:
            return
        services, since = self._services, time.monotonic()
        busy = self._go_on(steps, commit_with_other_threads(services, steps), since)
        busy = self._go_on(busy, commit(services, busy, wait=True), since)
        # These only waited beside a row that stays locked.
        busy = self._go_on(busy, commit(services, busy, wait=False), since)
        for step in busy:
            log.warning("row is locked; left for a later scan", id=str(step.operation_id))
        # These have had only a short wait. The others come back when their lease is over.
        _leave_for_the_scan(services, [step for step in busy if is_free(step)])

    def _go_on(self, steps: Sequence[Step], results: Committed, since: float) -> list[Step]:
        """Call billing for each claim, and log the rest. Returns the steps without a result."""
        outcomes, without_bill = [], []
        for result in results:
            if isinstance(result, Outcome):
                outcomes.append(result)
            elif result.bill is None:
                without_bill.append(Settle(result, None))
            elif time.monotonic() - since > self._services.settings.lease:
                # A worker that wakes after its lease must not call: it may be cancelled by now.
                outcomes.append(Outcome(Result.SKIPPED, result.operation_id))
            else:
                self._calls.start(result)
        log_outcomes(outcomes)
        self.outcomes += outcomes
        self.take(without_bill)
        done = {result.operation_id for result in results}
        return [step for step in steps if step.operation_id not in done]

    def _keep_pace(self, pace: float) -> bool:
        """A process waits for one turn at a time, or a stall would let many come due together."""
        ids, gap = [self.waiting[0].operation_id], timedelta(seconds=1 / pace)

        def take_turn(work: Work) -> float:
            wait = installation.take_billing_turn(work.db, ids, work.now, gap)
            return time.monotonic() + wait.total_seconds()

        return not shutdown.requested.wait(self._services.transact(take_turn) - time.monotonic())


def _leave_for_the_scan(services: Services, steps: Sequence[Step]) -> None:
    if ids := [step.operation_id for step in steps]:
        services.transact(lambda work: schedule.unmark(work.db, ids))
