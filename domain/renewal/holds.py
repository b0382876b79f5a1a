"""When a pause begins and ends."""

from datetime import datetime

from domain.model.states import EntitlementStatus, LedgerOperation
from domain.model.subscription import Subscription
from domain.renewal.lapses import lift_suspension

RUNNING = (EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)


def follow_pause(subscription: Subscription, now: datetime) -> None:
    """A paused entitlement is Suspended exactly while it has no paid time."""
    entitlement = subscription.entitlement
    is_over = entitlement.resumes_at is not None and entitlement.resumes_at <= now
    if is_over or subscription.open_operation is None:
        entitlement.pause = None
    stands_still = (
        entitlement.paused and now >= entitlement.ends_at and not subscription.is_paid_ahead
    )
    if stands_still and entitlement.status in RUNNING:
        entitlement.status = EntitlementStatus.SUSPENDED
        subscription.post(LedgerOperation.SUSPEND, subscription.by_the_clock("pause_began"), now)
        subscription.tell("pause_began")
    elif not stands_still and entitlement.status is EntitlementStatus.SUSPENDED:
        reason = "paid_time_added" if entitlement.paused else "pause_ended"
        lift_suspension(subscription, now)
        subscription.post(LedgerOperation.RESUME, subscription.by_the_clock(reason), now)
        subscription.tell(reason)
    elif is_over:
        subscription.tell("pause_ended")
