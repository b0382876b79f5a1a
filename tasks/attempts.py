"""The two transactions of an attempt, each for any number of operations: begin, and settle."""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
from persistence.database import Unavailable, first_line
from tasks.isolation import isolating
from tasks.services import Services
from tasks.sharing import Shared, Step
from tasks.work import Work

log = structlog.get_logger()
Rule = Callable[[Subscription, UUID, Moment], Step]

_BEGINNING: Shared[None] = Shared()
_SETTLING: Shared[tuple[Claim, Answer | None]] = Shared()
_BAD_DATA = (Refusal, ValidationError, ValueError, OverflowError, DataError, IntegrityError)


def begin(services: Services, operation_ids: Sequence[UUID]) -> list[Step]:
    return _BEGINNING.run(dict.fromkeys(operation_ids), partial(_begin, services))


def settle(services: Services, answers: Mapping[Claim, Answer | None]) -> list[Step]:
    request = {claim.operation_id: (claim, answer) for claim, answer in answers.items()}
    return _SETTLING.run(request, partial(_settle, services)) if request else []


def _begin(services: Services, operation_ids: Iterable[UUID]) -> list[Step]:
    return isolating(
        list(operation_ids),
        lambda ids: services.transact(partial(_apply, renewal.begin, ids, may_start=True)),
        lambda failed, error: [record_defect(services, failed, None, error)],
    )


def _settle(services: Services, answers: Mapping[UUID, tuple[Claim, Answer | None]]) -> list[Step]:
    # Billing's answer is worth waiting out a database restart for.
    patience = services.settings.lease / 2

    def take_answer(subscription: Subscription, operation_id: UUID, moment: Moment) -> Step:
        return renewal.settle(subscription, *answers[operation_id], moment)

    return isolating(
        list(answers),
        lambda ids: services.transact(partial(_apply, take_answer, ids), patience=patience),
        lambda failed, error: [record_defect(services, failed, answers[failed][0], error)],
    )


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

    def give_up(subscription: Subscription, _: UUID, moment: Moment) -> Step:
        return renewal.give_up(subscription, operation_id, claim, defect, moment)

    try:
        (step,) = services.transact(partial(_apply, give_up, [operation_id]))
    except Unavailable:
        raise
    except Exception:  # The row cannot even be read. It stays overdue, which `status` reports.
        log.exception("failure could not be recorded", operation_id=str(operation_id))
        return Outcome(Result.SKIPPED, operation_id)
    return step


def _apply(
    rule: Rule, operation_ids: Sequence[UUID], work: Work, may_start: bool = False
) -> list[Step]:
    locked = work.subscriptions.lock_by_operation(operation_ids)
    steps: list[Step] = []
    for each in operation_ids:
        if subscription := locked.pop(each, None):
            steps.append(
                rule(subscription, each, work.moment(subscription.operation if may_start else None))
            )
        else:
            steps.append(Outcome(Result.SKIPPED, each))
    work.save()
    return steps
