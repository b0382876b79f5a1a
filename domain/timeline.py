"""What time alone does to a subscription.

`advance` runs whenever one is locked or shown, and `conclude` before it is saved. So no command
depends on whether a scan came first: the scan only wakes those that nobody touches.
"""

from datetime import datetime

from domain.states import EntitlementStatus, EventType, LedgerOperation, SourceType
from domain.subscription import SYSTEM_USER, Cause, Subscription


def advance(subscription: Subscription, now: datetime) -> None:
    """Make each change that has come due since the last save, dated when it came due."""
    while (due := subscription.entitlement.wake_at) and due <= now:
        conclude(subscription, due)


def conclude(subscription: Subscription, now: datetime) -> None:
    """Draw what follows from the state as it is now, and say when to look again."""
    entitlement = subscription.entitlement
    expiry = subscription.expiry()
    if expiry is not None and expiry <= now:
        _expire(subscription, now)
        expiry = None
    if operation := subscription.operation:
        suspended = entitlement.status is EntitlementStatus.SUSPENDED
        operation.held = suspended and operation.is_open and not subscription.is_following_a_payment
    entitlement.wake_at = expiry


def _expire(subscription: Subscription, now: datetime) -> None:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    entitlement.status = EntitlementStatus.EXPIRED
    cause = Cause(
        SYSTEM_USER,
        SourceType.SYSTEM,
        operation.correlation if operation else str(entitlement.id),
        reason_code="grace_ended" if operation else "period_ended",
        operation_id=operation.id if operation else None,
    )
    subscription.post(LedgerOperation.EXPIRE, cause, now)
    subscription.events.append((EventType.ENTITLEMENT_EXPIRED, operation))
