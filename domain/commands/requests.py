"""What the commands that ask for an attempt share."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID

from domain.calendar import checked_instant, utc_text
from domain.errors import Conflict, Invalid
from domain.model.facts import Request
from domain.model.records import Charge, Operation
from domain.model.states import EntitlementStatus, OperationKind, OperationStatus
from domain.model.subscription import Cause, Subscription
from domain.renewal import schedule
from domain.renewal.lapses import come_back, take_back_cancel
from domain.renewal.statements import follow_operation


def check_version(stored: UUID | None, expected: UUID | None) -> None:
    if expected is not None and expected != stored:
        message = "It has changed since you read it. Read it again, then decide."
        raise Conflict("stale_row_version", message, "RowVersion")


def request_renewal(
    subscription: Subscription,
    starts_at: datetime | None,
    cause: Cause,
    now: datetime,
    *,
    is_undo: bool = False,
) -> Operation:
    """Ask for a renewal where none is open. That ends a cancel."""
    check_renewable(subscription)
    if waiting := subscription.open_operation:
        message = f"Renewal operation {waiting.id} is {waiting.status}; retry or cancel that one."
        raise Conflict("already_open", message)
    starts_at = checked_start(subscription, starts_at)
    operation, charge = subscription.operation, subscription.unanswered_charge
    if operation is None or charge is None:
        due_at = max(subscription.entitlement.ends_at, now)
        cancelled = operation
        operation = schedule.open_renewal(subscription, OperationKind.MANUAL, due_at).operation
        if is_undo and cancelled and _has_a_start_to_keep(cancelled, operation):
            operation.request = cancelled.request
    elif charge.ends_at <= now:
        raise resolve_first(operation, charge)
    else:  # A second statement could charge the period twice, so reopen the cancelled one.
        operation.cancellation = starts_at = None
    subscription.entitlement.cancellation = None
    if is_undo:
        take_back_cancel(subscription, now)
    was_backdated = operation.is_backdated
    request(subscription, operation, starts_at, cause, now)
    if is_undo and was_backdated and operation.request and operation.starts_at:
        operation.request = replace(operation.request, is_backdated=True)  # It is no new retry.
    return operation


def _has_a_start_to_keep(cancelled: Operation, successor: Operation) -> bool:
    """A start that was moved stands until a period is added."""
    is_unused = cancelled.status is OperationStatus.CANCELLED and cancelled.starts_at is not None
    return is_unused and cancelled.period_number == successor.period_number


def request(
    subscription: Subscription,
    operation: Operation,
    starts_at: datetime | None,
    cause: Cause,
    now: datetime,
) -> None:
    """Ask for an attempt, whatever the last one ran into: now, or when the period is to start."""
    job = subscription.job(operation.id)
    assert job is not None
    operation.status, operation.setback = OperationStatus.PENDING, None
    if subscription.entitlement.status is EntitlementStatus.EXPIRED and not operation.outside:
        come_back(subscription, now)
    operation.request = requested(operation, cause, now)
    if starts_at is not None:
        subscription.entitlement.backlog = None
        is_past = starts_at <= now
        operation.request = replace(operation.request, starts_at=starts_at, is_backdated=is_past)
        for lapse in subscription.lapses:  # The start takes the place of any return.
            lapse.returned_at = None
    if operation.lease_until is not None and job.unanswered_charge:
        operation.status = OperationStatus.PROCESSING  # The answer to the call in flight will do.
        return
    operation.lease_until = None  # A claim that has billed nothing must not run ahead of the start.
    if not job.is_paid_ahead:
        follow_operation(job, now)


def requested(operation: Operation, cause: Cause, now: datetime) -> Request:
    """It keeps the reference and the start of the request before it."""
    return Request(
        cause.actor_id,
        now,
        cause.source_type,
        cause.correlation_id,
        cause.source_data,
        cause.external_reference or operation.external_reference,
        operation.starts_at,
    )


def check_renewable(subscription: Subscription) -> None:
    subscription.refuse_if_suspended()
    subscription.refuse_if_revoked()


def checked_start(subscription: Subscription, starts_at: datetime | None) -> datetime | None:
    if starts_at is None:
        return None
    subscription.refuse_if_upgrading()
    subscription.refuse_if_paid_ahead()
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


def resolve_first(operation: Operation, charge: Charge) -> Conflict:
    message = (
        f"Billing may have charged the period from {utc_text(charge.starts_at)}, which is over. "
        f"Look it up in billing, and resolve renewal operation {operation.id} first."
    )
    return Conflict("statement_unanswered", message)
