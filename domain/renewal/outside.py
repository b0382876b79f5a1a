"""The course of a bill outside the schedule, whatever its payment brings.

It is sent and followed like a renewal's bill, but it gets no dunning: it is paid, or it closes.
"""

from datetime import datetime

from domain.model.job import Job
from domain.model.outcomes import FailureCode
from domain.model.states import EntitlementStatus, EventType, FailureKind, OperationStatus
from domain.model.subscription import Event, Subscription

_STOPPED = "A cancel, a pause, a suspension or a revoke stopped it."
_TOO_LATE = FailureCode.UPGRADE_TOO_LATE, "The period ended before its bill could be sent."
_NO_ACCESS = FailureCode.PACK_TOO_LATE, "Access ended before its bill could be sent."


def note_a_stop(subscription: Subscription, now: datetime) -> bool:
    """A cancel or a pause comes after their requests. False if that is news to none of them."""
    operations = (job.operation for job in subscription.outside_the_schedule)
    unstopped = [each for each in operations if each.is_open and each.stopped_at is None]
    for operation in unstopped:
        operation.stopped_at = now
    return bool(unstopped)


def reason_to_close(subscription: Subscription, job: Job, now: datetime) -> tuple[str, str] | None:
    """The code and message of why it closes unpaid, if it does."""
    entitlement, operation = subscription.entitlement, job.operation
    is_barred = entitlement.is_suspended or entitlement.status is EntitlementStatus.REVOKED
    stopped = FailureCode.PACK_STOPPED if operation.pack else FailureCode.UPGRADE_STOPPED, _STOPPED
    if operation.cancellation or is_barred:
        return stopped
    if job.is_being_charged:
        return None
    if job.unanswered_charge:
        return stopped if operation.stopped_at else None
    has_failed = operation.status is OperationStatus.FAILED
    if has_failed and operation.failure_kind is not FailureKind.OUTAGE:
        return operation.failure_code or "", operation.failure_message or ""
    if operation.stopped_at:
        return stopped
    if operation.pack and not subscription.has_access(now):
        return _NO_ACCESS
    return _TOO_LATE if job.closes_at and job.closes_at <= now else None


def let_go(subscription: Subscription, job: Job) -> None:
    """It is closed and billing has answered, so say how it ended."""
    is_paid = job.operation.status is OperationStatus.COMPLETED
    if job.operation.pack:
        told = EventType.PACK_COMPLETED if is_paid else EventType.PACK_FAILED
        subscription.pack = subscription.entitlement.pack_id = None
    else:
        told = EventType.UPGRADE_COMPLETED if is_paid else EventType.UPGRADE_FAILED
        subscription.upgrade = subscription.upgrade_offer = None
        subscription.entitlement.upgrade_id = None
    subscription.events.append(Event(told, job.operation))
