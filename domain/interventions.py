"""What an operator can do to a renewal: retry it, cancel it, ask for one, settle its bill."""

from datetime import datetime
from uuid import UUID

from domain.backoff import fail
from domain.calendar import checked_instant, utc_text
from domain.completion import complete_paid
from domain.errors import Conflict, Invalid
from domain.outcomes import Failure, FailureCode, Outcome, Paid
from domain.records import Operation
from domain.states import (
    EntitlementStatus,
    FailureKind,
    OperationKind,
    OperationStatus,
    StatementStatus,
)
from domain.subscription import Cause, Subscription

_NOT_PAID = Failure(
    FailureKind.DEFECT, FailureCode.NOT_PAID, "An operator found that billing took no payment."
)


def check_version(stored: UUID | None, expected: UUID | None) -> None:
    if expected is not None and expected != stored:
        message = "It has changed since you read it. Read it again, then decide."
        raise Conflict("stale_row_version", message, "RowVersion")


def not_failed(status: OperationStatus) -> Conflict:
    return Conflict("not_failed", f"Only a Failed operation can be retried; this one is {status}.")


def retry(
    subscription: Subscription,
    operation: Operation,
    starts_at: datetime | None,
    cause: Cause,
    now: datetime,
) -> None:
    if operation.status is not OperationStatus.FAILED:
        raise not_failed(operation.status)
    _check_renewable(subscription)
    starts_at = _checked_start(subscription, starts_at)
    deferred = (starts_at or operation.starts_at or now) > now
    operation.automatic_retry_at = None if deferred else operation.run_at
    if operation.failure_code == FailureCode.TOO_FAR_BEHIND:
        operation.catch_up_released = True
    _request(operation, starts_at, cause, now)
    if subscription.statement:
        subscription.statement.move(StatementStatus.GENERATED, now)


def cancel(subscription: Subscription, operation: Operation, cause: Cause, now: datetime) -> None:
    if not operation.is_open:
        message = f"Only an open operation can be cancelled; this one is {operation.status}."
        raise Conflict("not_open", message)
    operation.status = OperationStatus.CANCELLED
    operation.cancelled_at = now
    operation.cancelled_by = cause.actor_id
    operation.cancel_reason = cause.reason_text
    operation.run_at = operation.automatic_retry_at = None
    statement = subscription.statement
    if statement and statement.unanswered:
        # A call in flight keeps its lease, so that its answer is still recorded.
        if statement.status is StatementStatus.GENERATED:
            statement.move(StatementStatus.ERROR, now)
        return
    operation.lease_until = None
    if statement:
        statement.move(StatementStatus.CANCELLED, now)


def renew_manually(
    subscription: Subscription, starts_at: datetime | None, cause: Cause, now: datetime
) -> Operation:
    _check_renewable(subscription)
    if waiting := subscription.open_operation:
        message = f"Renewal operation {waiting.id} is {waiting.status}; retry or cancel that one."
        raise Conflict("already_open", message)
    starts_at = _checked_start(subscription, starts_at)
    operation = subscription.operation
    if operation and subscription.unanswered_statement:
        # A second statement could charge the period twice, so reopen the cancelled one.
        operation.cancelled_at = operation.cancelled_by = operation.cancel_reason = None
        operation.held = False
        _request(operation, None, cause, now)
        if operation.lease_until is not None:
            operation.status, operation.run_at = OperationStatus.PROCESSING, None
        return operation
    due_at = max(subscription.entitlement.ends_at, now)
    operation = subscription.schedule(OperationKind.MANUAL, due_at)
    subscription.entitlement.grace_ends_at = None
    _request(operation, starts_at, cause, now)
    return operation


def resolve(
    subscription: Subscription, operation: Operation, paid: Paid | None, cause: Cause, now: datetime
) -> Outcome:
    """Record what an operator learned from billing about a statement of unknown outcome."""
    statement = subscription.unanswered_statement if operation is subscription.operation else None
    if statement is None:
        raise Conflict("nothing_to_resolve", "This operation has no statement of unknown outcome.")
    if operation.lease_until is not None:
        raise Conflict("in_flight", "Billing is being asked right now. Wait for its answer.")
    operation.attempt_count += 1
    operation.requested_by = cause.actor_id
    if paid is not None:
        return complete_paid(subscription, operation, statement, paid, now)
    statement.unanswered = False
    return fail(subscription, operation, _NOT_PAID, now, luck=0)


def _check_renewable(subscription: Subscription) -> None:
    status = subscription.entitlement.status
    if status is EntitlementStatus.SUSPENDED:
        raise Conflict("suspended", "The entitlement is suspended. Resume it first.")
    if status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The entitlement is revoked.")


def _checked_start(subscription: Subscription, starts_at: datetime | None) -> datetime | None:
    if starts_at is None:
        return None
    starts_at = checked_instant(starts_at, "StartsAtUtc")
    paid_until = subscription.entitlement.ends_at
    if starts_at < paid_until:
        message = f"StartsAtUtc may not lie before the paid period's end, {utc_text(paid_until)}."
        raise Invalid("starts_too_early", message, "StartsAtUtc")
    statement = subscription.unanswered_statement
    if statement and starts_at != statement.starts_at:
        message = (
            f"Billing may have charged the period from {utc_text(statement.starts_at)} already, "
            "so its start cannot move. Leave StartsAtUtc out."
        )
        raise Conflict("statement_unanswered", message, "StartsAtUtc")
    return starts_at


def _request(operation: Operation, starts_at: datetime | None, cause: Cause, now: datetime) -> None:
    operation.status = OperationStatus.PENDING
    operation.starts_at = starts_at or operation.starts_at
    operation.backdated = starts_at is not None and starts_at <= now
    operation.run_at = max(now, operation.starts_at or operation.due_at)
    operation.requested_by = cause.actor_id
    operation.source_type = cause.source_type
    operation.source_data = cause.source_data
    operation.correlation_id = cause.correlation_id
    operation.external_reference = cause.external_reference or operation.external_reference
