"""An operator's actions on renewal operations. None of them renews: a worker does."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from uuid import UUID

from domain import interventions
from domain.errors import Conflict, Refusal
from domain.outcomes import Paid
from domain.states import StatementStatus
from domain.subscription import Cause
from persistence import operations, statements
from persistence.database import first_line
from tasks.isolation import isolating
from tasks.services import Services
from tasks.work import Work

_CHUNK = 200


@dataclass(frozen=True, slots=True)
class RetryResult:
    operation_id: UUID | str
    code: str | None = None  # Set if it was refused.
    message: str | None = None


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
    interventions.check_version(operation.row_version, row_version)
    interventions.retry(subscription, operation, starts_at, cause, work.now, redraw_bill=redraw)
    work.save()


def retry_statement(work: Work, statement_id: UUID, cause: Cause, row_version: UUID | None) -> None:
    operation_id = statements.get(work.db, statement_id).operation_id
    work.lock_operation(operation_id)
    statement = statements.get(work.db, statement_id)  # Again, now that it cannot change.
    interventions.check_version(statement.row_version, row_version)
    if statement.status is not StatementStatus.ERROR:
        message = f"Only a statement in Error can be retried; this one is {statement.status}."
        raise Conflict("not_failed", message)
    retry(work, operation_id, cause)


def retry_many(
    services: Services, operation_ids: Sequence[UUID], cause: Cause, *, dry_run: bool
) -> Iterator[RetryResult]:
    """A result for each, chunk by chunk. The scan queues them, so the broker stays bounded."""

    def together(ids: Sequence[UUID]) -> list[RetryResult]:
        return services.transact(partial(_retry_chunk, ids, cause, dry_run))

    def failed_alone(operation_id: UUID, error: Exception) -> list[RetryResult]:
        return [RetryResult(operation_id, "internal_error", first_line(error))]

    distinct = list(dict.fromkeys(operation_ids))
    for start in range(0, len(distinct), _CHUNK):
        chunk = distinct[start : start + _CHUNK]
        done = {result.operation_id: result for result in isolating(chunk, together, failed_alone)}
        for each in chunk:
            yield done.get(each) or RetryResult(each, "locked", "Another transaction holds it.")


def cancel(work: Work, operation_id: UUID, cause: Cause, row_version: UUID | None = None) -> None:
    subscription, operation = work.lock_operation(operation_id)
    interventions.check_version(operation.row_version, row_version)
    interventions.cancel(subscription, operation, cause, work.now)
    work.save()


def resolve(
    work: Work, operation_id: UUID, paid: Paid | None, cause: Cause, row_version: UUID | None = None
) -> None:
    subscription, operation = work.lock_operation(operation_id)
    interventions.check_version(operation.row_version, row_version)
    interventions.resolve(subscription, operation, paid, cause, work.now)
    work.save()


def _retry_chunk(ids: Sequence[UUID], cause: Cause, dry_run: bool, work: Work) -> list[RetryResult]:
    locked = work.subscriptions.lock_by_operation(ids)
    results = []
    for each in ids:
        try:
            subscription = locked.get(each)
            if subscription is None or subscription.operation is None:
                status = operations.closed(work.db, each).status
                raise interventions.not_failed(status)
            interventions.retry(subscription, subscription.operation, None, cause, work.now)
        except Refusal as refusal:
            results.append(RetryResult(each, refusal.code, refusal.message))
        else:
            results.append(RetryResult(each))
    if not dry_run:
        work.save(enqueue=False)
    return results
