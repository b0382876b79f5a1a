"""Take any number of steps in one transaction."""

from collections.abc import Sequence
from uuid import UUID

import structlog

from domain.model.outcomes import Claim, Outcome, Result
from persistence.connection.database import Unavailable
from persistence.operating import installation
from tasks.renewing.steps import Begin, GiveUp, Settle, Step, is_free
from tasks.runtime.isolation import Raised, isolating
from tasks.runtime.services import Services
from tasks.runtime.work import Work

log = structlog.get_logger()
Committed = list[Outcome | Claim]


def commit(services: Services, steps: Sequence[Step], *, wait: bool) -> Committed:
    """A step whose row is locked has no result. One that raises is recorded as a defect."""
    by_id = {step.operation_id: step for step in steps}

    def take_steps(ids: Sequence[UUID], work: Work) -> Committed:
        if wait and all(map(is_free, steps)):
            installation.wait_only_briefly_for_locks(work.db)
        locked = work.subscriptions.lock_by_operation(ids, wait=wait)
        results = [by_id[each].take(locked[each], work) for each in ids if each in locked]
        if wait:  # Only now is an id without a row known to be stale, and not just passed over.
            results += [Outcome(Result.SKIPPED, each) for each in ids if each not in locked]
        work.save(records_money=True)
        return results

    # Billing's answer is worth waiting out a database restart for.
    patience = 1 if all(isinstance(each, Begin) for each in steps) else services.settings.lease / 2
    committed: Committed = []
    try:
        for result in isolating(services, [*by_id], take_steps, patience=patience, waits_once=True):
            if isinstance(result, Raised):
                committed += _give_up(services, by_id[result.id], result.error)
            else:
                committed.append(result)
    except Unavailable:
        if not committed:  # Or claims that stand would never be called. The next commit raises.
            raise
    return committed


def _give_up(services: Services, step: Step, error: BaseException) -> Committed:
    operation_id = step.operation_id
    if isinstance(step, GiveUp):  # The row cannot even be read. `status` reports it as overdue.
        log.error("failure could not be recorded", operation_id=str(operation_id), exc_info=error)
        return [Outcome(Result.SKIPPED, operation_id)]
    claim = step.claim if isinstance(step, Settle) else None
    return commit(services, [GiveUp.logged(operation_id, claim, error)], wait=True)
