"""The two transactions of an attempt, each for any number of operations: begin, and settle."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar
from uuid import UUID

import structlog
from psycopg import DataError, IntegrityError
from pydantic import ValidationError

from domain import renewal
from domain.errors import Refusal
from domain.model.outcomes import Answer, Claim, Failure, FailureCode, Outcome, Result
from domain.model.states import FailureKind
from domain.model.subscription import Subscription
from persistence.connection.database import Unavailable, first_line
from persistence.operating import installation
from persistence.subscriptions import schedule
from tasks.renewing.sharing import Shared, Step
from tasks.runtime.isolation import isolating
from tasks.runtime.services import Locked, Services
from tasks.runtime.work import Work

log = structlog.get_logger()
T = TypeVar("T")
Rule = Callable[[Subscription, UUID, Work], Step]
GoOn = Callable[[list[Step]], None]

_BEGINNING: Shared[bool] = Shared()
_SETTLING: Shared[tuple[Claim, Answer | None]] = Shared()
_BAD_DATA = (Refusal, ValidationError, ValueError, OverflowError, DataError, IntegrityError)


def begin(services: Services, operation_ids: Sequence[UUID], may_bill: bool, go_on: GoOn) -> None:
    """`go_on` is given each group of steps as soon as it is committed."""
    request = dict.fromkeys(operation_ids, may_bill)
    locked = _free_rows_first(_BEGINNING, partial(_begin, services), request, go_on)
    if locked and not may_bill:  # They have had only a short wait, so the next scan tries again.
        services.transact(lambda work: schedule.unmark(work.db, locked))


def settle(services: Services, answers: Mapping[Claim, Answer | None], go_on: GoOn) -> None:
    request = {claim.operation_id: (claim, answer) for claim, answer in answers.items()}
    _free_rows_first(_SETTLING, partial(_settle, services), request, go_on)


def _free_rows_first(
    shared: Shared[T],
    run: Callable[[bool, Mapping[UUID, T]], list[Step]],
    request: Mapping[UUID, T],
    go_on: GoOn,
) -> list[UUID]:
    """A locked row holds up no other. It gets one wait, and is then returned, left to the scan."""
    passes: tuple[Callable[[Mapping[UUID, T]], list[Step]], ...] = (
        partial(shared.run, together=partial(run, False)),
        partial(run, True),
        partial(run, False),  # For those that only waited beside one that stays locked.
    )
    left = dict(request)
    for one_pass in passes:
        if left:
            steps = one_pass(left)
            done = {step.operation_id for step in steps}
            left = {key: value for key, value in left.items() if key not in done}
            go_on(steps)
    for operation_id in left:
        log.warning("row is locked; left for a later scan", id=str(operation_id))
    return list(left)


def _begin(services: Services, wait: bool, may_bill: Mapping[UUID, bool]) -> list[Step]:
    def attempt(subscription: Subscription, operation_id: UUID, work: Work) -> Step:
        job = subscription.job(operation_id)
        operation = job.operation if job else None
        if operation and operation.priced and not may_bill[operation_id]:
            return Outcome(Result.SKIPPED, operation_id)  # It has moved to the billing queue.
        return renewal.begin(subscription, operation_id, work.moment(operation))

    def attempt_all(ids: Sequence[UUID], work: Work) -> list[Step]:
        if wait and not any(may_bill.values()):  # A wait takes up one of a few processes.
            installation.wait_only_briefly_for_locks(work.db)
        return _apply(attempt, ids, wait, work)

    return _apply_isolating(services, attempt_all, dict.fromkeys(may_bill), patience=1)


def _settle(
    services: Services, wait: bool, answers: Mapping[UUID, tuple[Claim, Answer | None]]
) -> list[Step]:
    def take_answer(subscription: Subscription, operation_id: UUID, work: Work) -> Step:
        return renewal.settle(subscription, *answers[operation_id], work.moment())

    def take_answers(ids: Sequence[UUID], work: Work) -> list[Step]:
        return _apply(take_answer, ids, wait, work)

    claims = {operation_id: claim for operation_id, (claim, _) in answers.items()}
    # Billing's answer is worth waiting out a database restart for.
    return _apply_isolating(services, take_answers, claims, services.settings.lease / 2)


def _apply_isolating(
    services: Services,
    apply: Callable[[Sequence[UUID], Work], list[Step]],
    claims: Mapping[UUID, Claim | None],
    patience: float,
) -> list[Step]:
    """One that raises is recorded as a defect. One that is locked gets no step."""
    committed: list[Step] = []

    def together(ids: Sequence[UUID]) -> list[Step]:
        with suppress(Locked):
            committed.extend(services.transact(partial(apply, ids), patience=patience))
        return []

    def failed_alone(operation_id: UUID, error: Exception) -> list[Step]:
        committed.append(record_defect(services, operation_id, claims[operation_id], error))
        return []

    try:
        isolating(list(claims), together, failed_alone)
    except Unavailable:
        if not committed:  # Or claims that stand would never be called. The next pass raises.
            raise
    return committed


def remember_payment(services: Services, claim: Claim, payment_id: str) -> bool:
    def store(work: Work) -> bool:
        subscription, operation = work.lock_operation(claim.operation_id)
        stored = renewal.remember_payment(subscription, claim, payment_id, work.moment(operation))
        work.save()
        return stored

    return services.transact(store)


def record_defect(
    services: Services, operation_id: UUID, claim: Claim | None, error: BaseException
) -> Step:
    log.error("renewal raised", operation_id=str(operation_id), exc_info=error)
    code = FailureCode.INVALID_DATA if isinstance(error, _BAD_DATA) else FailureCode.INTERNAL_ERROR
    detail = first_line(error)[:500].replace("\0", "")
    message = detail if isinstance(error, Refusal) else f"{type(error).__name__}: {detail}"
    defect = Failure(FailureKind.DEFECT, code, message)

    def give_up(subscription: Subscription, _: UUID, work: Work) -> Step:
        return renewal.give_up(subscription, operation_id, claim, defect, work.moment())

    try:
        (step,) = services.transact(partial(_apply, give_up, [operation_id], True))
    except Unavailable:
        raise
    except Exception:  # The row cannot even be read. It stays overdue, which `status` reports.
        log.exception("failure could not be recorded", operation_id=str(operation_id))
        return Outcome(Result.SKIPPED, operation_id)
    return step


def _apply(rule: Rule, operation_ids: Sequence[UUID], wait: bool, work: Work) -> list[Step]:
    locked = work.subscriptions.lock_by_operation(operation_ids, wait=wait)
    # An id that is not among them is stale, unless its row may have been passed over.
    has_every_row = wait or len(locked) == len(operation_ids)
    steps: list[Step] = []
    for each in operation_ids:
        if subscription := locked.get(each):
            steps.append(rule(subscription, each, work))
        elif has_every_row:
            steps.append(Outcome(Result.SKIPPED, each))
    work.save()
    return steps
