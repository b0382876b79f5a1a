"""What an operator can do to a renewal: retry it, cancel it, ask for one, settle its bill."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID

from domain.backoff import fail
from domain.calendar import checked_instant, utc_text
from domain.completion import complete_paid
from domain.errors import Conflict, Invalid
from domain.outcomes import Failure, FailureCode, Outcome, Paid
from domain.records import Charge, LedgerEntry, Operation
from domain.returning import come_back, resending_could_bill_a_lapse
from domain.statements import redraw
from domain.states import (
    EntitlementStatus,
    FailureKind,
    OperationKind,
    OperationStatus,
    StatementStatus,
)
from domain.subscription import Cause, Subscription

_NOT_PAID = Failure(
    FailureKind.DECLINE, FailureCode.NOT_PAID, "An operator found that billing took no payment."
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
    *,
    redraw_bill: bool = False,
) -> None:
    if operation.status is not OperationStatus.FAILED:
        raise not_failed(operation.status)
    _check_renewable(subscription)
    starts_at = checked_start(subscription, starts_at)
    if charge := subscription.unanswered_charge:
        if resending_could_bill_a_lapse(subscription, now) and not charge.gateway.can_withdraw:
            raise _resolve_first(operation, charge)
        if redraw_bill:
            message = "Billing may have charged this bill already, so it cannot be redrawn."
            raise Conflict("statement_unanswered", message, "Redraw")
    if redraw_bill:
        redraw(subscription, now)
    if operation.failure_code == FailureCode.TOO_FAR_BEHIND:
        subscription.entitlement.catch_up_until = now
    request(subscription, operation, starts_at, cause, now)
    if starts_at is not None:
        subscription.tell("start_moved")


def cancel(
    subscription: Subscription, operation: Operation, cause: Cause, now: datetime
) -> LedgerEntry:
    if not operation.is_open:
        message = f"Only an open operation can be cancelled; this one is {operation.status}."
        raise Conflict("not_open", message)
    stop(subscription, operation, cause, now)
    return subscription.note("cancelled", replace(cause, operation_id=operation.id), now)


def stop(subscription: Subscription, operation: Operation, cause: Cause, now: datetime) -> None:
    """Close an open operation without a renewal."""
    operation.status = OperationStatus.CANCELLED
    operation.cancelled_at = now
    operation.cancelled_by = cause.actor_id
    operation.cancel_reason = cause.reason_text
    if not subscription.payment_is_pending:
        operation.run_at = None
    statement = subscription.statement
    if statement and subscription.unanswered_charge:
        # A call in flight keeps its lease, so that its answer is still recorded.
        if statement.status is StatementStatus.GENERATED:
            statement.move(StatementStatus.ERROR, now)
        return
    operation.lease_until = None
    if statement:
        statement.move(StatementStatus.CANCELLED, now)


def cancel_renewals(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    """Cancel whichever operation is open."""
    operation = subscription.open_operation
    if operation is None:
        raise Conflict("not_open", "No renewal is to come, so there is nothing to cancel.")
    return cancel(subscription, operation, cause, now)


def uncancel(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if subscription.open_operation is None and not subscription.is_cancelled:
        message = "It was not cancelled: it ends by its plan or its cycles. Renew it to go on."
        raise Conflict("not_cancelled", message)
    if subscription.open_operation is None and subscription.entitlement.cycles_left == 0:
        raise Conflict("not_cancelled", "Its last cycle is paid. Renew it to go on.")
    operation = _open_by_hand(subscription, None, cause, now)
    return subscription.note("uncancelled", replace(cause, operation_id=operation.id), now)


def renew_manually(
    subscription: Subscription, starts_at: datetime | None, cause: Cause, now: datetime
) -> Operation:
    operation = _open_by_hand(subscription, starts_at, cause, now)
    subscription.tell("renewal_scheduled")
    return operation


def _open_by_hand(
    subscription: Subscription, starts_at: datetime | None, cause: Cause, now: datetime
) -> Operation:
    _check_renewable(subscription)
    if waiting := subscription.open_operation:
        message = f"Renewal operation {waiting.id} is {waiting.status}; retry or cancel that one."
        raise Conflict("already_open", message)
    starts_at = checked_start(subscription, starts_at)
    operation, charge = subscription.operation, subscription.unanswered_charge
    if operation is None or charge is None:
        due_at = max(subscription.entitlement.ends_at, now)
        operation = subscription.schedule(OperationKind.MANUAL, due_at)
        request(subscription, operation, starts_at, cause, now)
        return operation
    if charge.ends_at <= now:
        raise _resolve_first(operation, charge)
    # A second statement could charge the period twice, so reopen the cancelled one.
    operation.cancelled_at = operation.cancelled_by = operation.cancel_reason = None
    request(subscription, operation, None, cause, now)
    return operation


def resolve(
    subscription: Subscription, operation: Operation, paid: Paid | None, cause: Cause, now: datetime
) -> Outcome:
    """Record what an operator learned from billing about a statement of unknown outcome."""
    charge = subscription.unanswered_charge
    if operation is not subscription.operation or charge is None:
        raise Conflict("nothing_to_resolve", "This operation has no statement of unknown outcome.")
    if operation.lease_until is not None:
        raise Conflict("in_flight", "Billing is being asked right now. Wait for its answer.")
    if charge.gateway.can_withdraw and operation.failure_kind is not FailureKind.DEFECT:
        message = (
            "Stripe's own record settles this, and its payment may still be open. "
            "Retry or cancel the renewal, and a worker will ask."
        )
        raise Conflict("settled_by_gateway", message)
    operation.attempt_count += 1
    _attribute(operation, cause)
    if paid is not None:
        return complete_paid(subscription, operation, paid, now)
    outcome = fail(subscription, operation, _NOT_PAID, now, luck=0)
    subscription.note(FailureCode.NOT_PAID, replace(cause, operation_id=operation.id), now)
    return outcome


def request(
    subscription: Subscription,
    operation: Operation,
    starts_at: datetime | None,
    cause: Cause,
    now: datetime,
) -> None:
    """Ask for an attempt: now, or when the period is to start."""
    entitlement = subscription.entitlement
    operation.status = OperationStatus.PENDING
    if entitlement.status is EntitlementStatus.EXPIRED:
        come_back(subscription, now)
    if starts_at is not None:
        operation.starts_at, entitlement.returned_at = starts_at, None
    operation.requested_at = now
    _attribute(operation, cause)
    if operation.lease_until is not None and subscription.unanswered_charge:
        operation.status = OperationStatus.PROCESSING  # The answer to the call in flight will do.
        return
    operation.lease_until = None  # A claim that has billed nothing must not run ahead of the start.
    operation.run_at = max(now, operation.starts_at or operation.due_at)
    if subscription.statement:
        subscription.statement.move(StatementStatus.GENERATED, now)


def _check_renewable(subscription: Subscription) -> None:
    subscription.refuse_if_suspended()
    subscription.refuse_if_revoked()


def checked_start(subscription: Subscription, starts_at: datetime | None) -> datetime | None:
    if starts_at is None:
        return None
    starts_at = checked_instant(starts_at, "StartsAtUtc")
    paid_until = subscription.entitlement.ends_at
    if starts_at < paid_until:
        message = f"StartsAtUtc may not lie before the paid period's end, {utc_text(paid_until)}."
        raise Invalid("starts_too_early", message, "StartsAtUtc")
    charge = subscription.unanswered_charge
    if charge and starts_at != charge.starts_at:
        message = (
            f"Billing may have charged the period from {utc_text(charge.starts_at)} already, "
            "so its start cannot move. Leave StartsAtUtc out."
        )
        raise Conflict("statement_unanswered", message, "StartsAtUtc")
    return starts_at


def _resolve_first(operation: Operation, charge: Charge) -> Conflict:
    message = (
        f"Billing may have charged the period from {utc_text(charge.starts_at)}, which is over. "
        f"Look it up in billing, and resolve renewal operation {operation.id} first."
    )
    return Conflict("statement_unanswered", message)


def _attribute(operation: Operation, cause: Cause) -> None:
    operation.requested_by = cause.actor_id
    operation.source_type = cause.source_type
    operation.source_data = cause.source_data
    operation.correlation_id = cause.correlation_id
    operation.external_reference = cause.external_reference or operation.external_reference
