"""Renew operations: any number in one transaction, then a billing call for each priced one."""

import threading
import time
from collections.abc import Callable, Sequence
from datetime import timedelta
from functools import partial
from uuid import UUID

import structlog
from psycopg import DataError, IntegrityError
from pydantic import ValidationError

from domain import renewal
from domain.errors import Refusal
from domain.outcomes import Answer, Claim, Failure, FailureCode, Moment, Outcome, Result
from domain.states import FailureKind
from domain.subscription import Subscription
from persistence import installation, schedule
from persistence.database import Unavailable, first_line
from tasks import billing, outbound, shutdown
from tasks.installation import require_harmless_billing
from tasks.isolation import isolating
from tasks.outcome_log import log_outcomes
from tasks.services import Services
from tasks.work import Work

log = structlog.get_logger()
Step = Outcome | Claim
Rule = Callable[[Subscription, UUID, Moment], Step]

# A process holds one turn at a time. With many, a stall would let them all come due together.
_NEXT_IN_LINE = threading.Lock()
_BAD_DATA = (Refusal, ValidationError, ValueError, OverflowError, DataError, IntegrityError)


def renew(services: Services, operation_ids: Sequence[UUID]) -> list[Outcome]:
    require_harmless_billing(services)  # Again, since plain Celery starts without our checks.
    _wait_for_billing_turn(services, operation_ids)
    if shutdown.requested.is_set():  # Left for the next scan, and another worker.
        services.transact(lambda work: schedule.unmark(work.db, list(operation_ids)))
        return [Outcome(Result.SKIPPED, each) for each in operation_ids]
    started = time.monotonic()
    steps: list[Step] = isolating(
        operation_ids,
        lambda ids: services.transact(partial(_apply, renewal.begin, ids)),
        lambda failed, error: [_record_defect(services, failed, None, error)],
    )
    outcomes = [_finish(services, step, started) for step in steps]
    log_outcomes(outcomes)
    return outcomes


def _apply(rule: Rule, operation_ids: Sequence[UUID], work: Work) -> list[Step]:
    locked = work.subscriptions.lock_by_operation(operation_ids)
    steps: list[Step] = []
    for each in operation_ids:
        if subscription := locked.pop(each, None):
            steps.append(rule(subscription, each, work.moment(subscription.operation)))
        else:
            steps.append(Outcome(Result.SKIPPED, each))
    work.save()
    return steps


def _finish(services: Services, step: Step, claimed_at: float) -> Outcome:
    while isinstance(step, Claim):
        claim = step
        try:
            answer = None
            if claim.bill:
                # A worker that wakes after its lease must not call: it may be cancelled by now.
                if time.monotonic() - claimed_at > services.settings.lease:
                    return Outcome(Result.SKIPPED, claim.operation_id)
                remember = partial(_remember, services, claim)
                answer = billing.charge(services.settings, claim.bill, remember)
            claimed_at = time.monotonic()
            step = _settle(services, claim, answer)
        except Unavailable:
            raise
        except Exception as error:
            return _record_defect(services, claim.operation_id, claim, error)
    return step


def _remember(services: Services, claim: Claim, payment_id: str) -> bool:
    def store(work: Work) -> bool:
        subscription, operation = work.lock_operation(claim.operation_id)
        stored = renewal.remember_payment(subscription, claim, payment_id, work.moment(operation))
        work.save()
        return stored

    return services.transact(store)


def _settle(services: Services, claim: Claim, answer: Answer | None) -> Step:
    def rule(subscription: Subscription, _: UUID, moment: Moment) -> Step:
        return renewal.settle(subscription, claim, answer, moment)

    # Billing's answer is worth waiting out a database restart for.
    patience = services.settings.lease / 2
    return services.transact(partial(_apply, rule, [claim.operation_id]), patience=patience)[0]


def _record_defect(
    services: Services, operation_id: UUID, claim: Claim | None, error: Exception
) -> Outcome:
    log.error("renewal raised", operation_id=str(operation_id), exc_info=error)
    code = FailureCode.INVALID_DATA if isinstance(error, _BAD_DATA) else FailureCode.INTERNAL_ERROR
    detail = first_line(error)[:500].replace("\0", "")
    message = detail if isinstance(error, Refusal) else f"{type(error).__name__}: {detail}"
    defect = Failure(FailureKind.DEFECT, code, message)

    def rule(subscription: Subscription, _: UUID, moment: Moment) -> Step:
        return renewal.give_up(subscription, operation_id, claim, defect, moment)

    try:
        outcome = services.transact(partial(_apply, rule, [operation_id]))[0]
    except Unavailable:
        raise
    except Exception:  # The row cannot even be read. It stays overdue, which `status` reports.
        log.exception("failure could not be recorded", operation_id=str(operation_id))
        return Outcome(Result.SKIPPED, operation_id)
    assert isinstance(outcome, Outcome)
    return outcome


def _wait_for_billing_turn(services: Services, operation_ids: Sequence[UUID]) -> None:
    """Before the claim, so that waiting uses up no lease and a cancel still wins."""
    if rate := services.settings.billing_pace:
        # Or the first calls would all wait for these, and then go together.
        outbound.warm_up()
        billing.gateway(services.settings)
        ids, gap = list(operation_ids), timedelta(seconds=1 / rate)

        def take_turn(work: Work) -> float:
            wait = installation.take_billing_turn(work.db, ids, work.now, gap)
            return time.monotonic() + wait.total_seconds()

        with _NEXT_IN_LINE:
            if not shutdown.requested.is_set():
                shutdown.requested.wait(services.transact(take_turn) - time.monotonic())
