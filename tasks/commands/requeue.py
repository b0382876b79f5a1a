"""An operator's actions on renewal operations. None of them renews: a worker does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from itertools import islice
from uuid import UUID

from domain import commands
from domain.catalog.terms import Money
from domain.commands.requests import check_version
from domain.commands.retry import not_failed
from domain.errors import Conflict, Refusal
from domain.model.outcomes import Paid
from domain.model.states import EffectiveState, OperationStatus, StatementStatus
from domain.model.subscription import Cause, Subscription
from domain.renewal import timeline
from domain.reports.forecast import expected_renewals
from persistence.connection.database import first_line
from persistence.lists import operations, statements
from tasks.runtime.isolation import Raised, isolating
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_CHUNK = 200


@dataclass(frozen=True, slots=True)
class RetryResult:
    operation_id: UUID | str
    code: str | None = None  # Set if it was refused.
    message: str | None = None
    owner_id: str | None = None
    owner_name: str | None = None
    state: EffectiveState | None = None  # Before the retry.
    amounts: Sequence[Money] | None = None  # Set by a dry run, for those that it would retry.


@dataclass(frozen=True, slots=True)
class PassedOver:
    """A failure that a filter matched, left alone because the customer has expired."""

    operation_id: UUID


@dataclass(frozen=True, slots=True)
class Tally:
    results: list[RetryResult]
    passed_over: int

    @property
    def retried(self) -> list[RetryResult]:
        return [each for each in self.results if not each.code]

    @property
    def refused(self) -> list[RetryResult]:
        return [each for each in self.results if each.code]

    @property
    def totals(self) -> list[Money]:
        return _by_currency(money for each in self.results for money in each.amounts or ())


def tally(answers: Iterable[RetryResult | PassedOver]) -> Tally:
    results: list[RetryResult] = []
    passed_over = 0
    for each in answers:
        if isinstance(each, PassedOver):
            passed_over += 1
        else:
            results.append(each)
    return Tally(results, passed_over)


def retry(
    work: Work,
    operation_id: UUID,
    cause: Cause,
    starts_at: datetime | None = None,
    row_version: UUID | None = None,
    *,
    redraw: bool = False,
) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.retry(subscription, operation, starts_at, cause, work.now, redraw_bill=redraw)
    work.save()


def retry_statement(work: Work, statement_id: UUID, cause: Cause, row_version: UUID | None) -> None:
    operation_id = statements.get(work.db, statement_id).operation_id
    work.lock_operation(operation_id)
    statement = statements.get(work.db, statement_id)  # Again, now that it cannot change.
    check_version(statement.row_version, row_version)
    if statement.status is not StatementStatus.ERROR:
        message = f"Only a bill in Error can be retried; this one is {statement.status}."
        raise Conflict("not_failed", message)
    retry(work, operation_id, cause)


def retry_many(
    services: Services,
    operation_ids: Sequence[UUID],
    cause: Cause,
    *,
    dry_run: bool,
    redraw: bool = False,
    include_expired: bool = True,
    at_most: int | None = None,
) -> Iterator[RetryResult | PassedOver]:
    """An answer for each, chunk by chunk. The scan queues them, so the broker stays bounded.

    Those passed over do not count towards `at_most`, so they cannot crowd the others out.
    """

    def retry_chunk(ids: Sequence[UUID], work: Work) -> list[RetryResult | PassedOver]:
        locked = work.subscriptions.lock_by_operation(ids)
        answers: list[RetryResult | PassedOver] = []
        for each in ids:
            if each not in locked:
                answers.append(_no_longer_open(work, each))
            elif not include_expired and _has_left(locked[each], each, work.now):
                answers.append(PassedOver(each))
            else:
                now = locked[each].present(work.now)
                answers.append(
                    _retry_locked(locked[each], each, cause, now, dry_run=dry_run, redraw=redraw)
                )
        if not dry_run:
            work.save(enqueue=False)
        return answers

    waiting = iter(dict.fromkeys(operation_ids))
    room = len(operation_ids) if at_most is None else at_most
    while chunk := list(islice(waiting, min(_CHUNK, room))):
        done: dict[UUID | str, RetryResult | PassedOver] = {}
        for result in isolating(services, chunk, retry_chunk):
            if isinstance(result, Raised):
                done[result.id] = RetryResult(result.id, "internal_error", first_line(result.error))
            else:
                done[result.operation_id] = result
        for each in chunk:
            answer = done.get(each) or RetryResult(
                each, "locked", "It is locked, or the database timed out."
            )
            if isinstance(answer, RetryResult):
                room -= 1
            yield answer


def cancel(work: Work, operation_id: UUID, cause: Cause, row_version: UUID | None = None) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.cancel(subscription, operation, cause, work.now)
    work.save()


def resolve(
    work: Work, operation_id: UUID, paid: Paid | None, cause: Cause, row_version: UUID | None = None
) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.resolve(subscription, operation, paid, cause, work.now)
    work.save()


def _no_longer_open(work: Work, operation_id: UUID) -> RetryResult:
    refusal: Refusal
    try:
        refusal = not_failed(operations.closed(work.db, operation_id).status)
    except Refusal as not_found:
        refusal = not_found
    return RetryResult(operation_id, refusal.code, refusal.message)


def _has_left(subscription: Subscription, operation_id: UUID, now: datetime) -> bool:
    job = subscription.job(operation_id)
    failed = job is not None and job.operation.status is OperationStatus.FAILED
    return failed and subscription.effective_state(now) is EffectiveState.EXPIRED


def _retry_locked(
    subscription: Subscription,
    operation_id: UUID,
    cause: Cause,
    now: datetime,
    *,
    dry_run: bool,
    redraw: bool,
) -> RetryResult:
    entitlement, job = subscription.entitlement, subscription.job(operation_id)
    assert job is not None
    operation = job.operation
    result = RetryResult(
        operation.id,
        owner_id=entitlement.owner_id,
        owner_name=entitlement.owner_name,
        state=subscription.effective_state(now),
    )
    try:
        commands.retry(subscription, operation, None, cause, now, redraw_bill=redraw)
    except Refusal as refusal:
        return replace(result, code=refusal.code, message=refusal.message)
    return replace(result, amounts=_would_bill(subscription, now)) if dry_run else result


def _would_bill(subscription: Subscription, now: datetime) -> list[Money]:
    """The retried bill, and any missed periods that follow at once. Changes `subscription`."""
    timeline.conclude(subscription, now)
    until = now if subscription.upgrade else subscription.next_attempt_at or now
    renewals = expected_renewals(subscription, now, until=until)
    return _by_currency(Money(each.amount, each.currency) for each in renewals if each.currency)


def _by_currency(amounts: Iterable[Money]) -> list[Money]:
    sums: defaultdict[str, Decimal] = defaultdict(Decimal)
    for money in amounts:
        sums[money.currency] += money.amount
    return [Money(amount, currency) for currency, amount in sorted(sums.items())]
