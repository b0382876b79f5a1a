"""A pause: paid time runs out as usual, and then there is neither access nor a bill."""

from datetime import datetime

from domain.calendar import checked_instant
from domain.errors import Conflict, Invalid
from domain.records import LedgerEntry
from domain.returning import lift_suspension
from domain.states import EntitlementStatus, LedgerOperation
from domain.subscription import Cause, Subscription

_RUNNING = (EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)


def pause(
    subscription: Subscription, cause: Cause, now: datetime, until: datetime | None = None
) -> LedgerEntry:
    """Pausing again moves the end."""
    entitlement = subscription.entitlement
    if not (entitlement.status in _RUNNING or entitlement.paused):
        message = f"The entitlement is {entitlement.status}, so it cannot be paused."
        raise Conflict("wrong_status", message)
    if subscription.open_operation is None:
        raise Conflict("not_open", "No renewal is to come, so there is nothing to pause.")
    if until is not None and (until := checked_instant(until, "UntilUtc")) <= now:
        raise Invalid("until_too_early", "UntilUtc must lie in the future.", "UntilUtc")
    entitlement.paused, entitlement.resumes_at = True, until
    return subscription.note("paused", cause, now)


def end_pause(subscription: Subscription) -> None:
    subscription.entitlement.paused, subscription.entitlement.resumes_at = False, None


def follow_pause(subscription: Subscription, now: datetime) -> None:
    """A paused entitlement is Suspended exactly while it has no paid time."""
    entitlement = subscription.entitlement
    is_over = entitlement.resumes_at is not None and entitlement.resumes_at <= now
    if is_over or subscription.open_operation is None:
        end_pause(subscription)
    stands_still = entitlement.paused and now >= entitlement.ends_at
    if stands_still and entitlement.status in _RUNNING:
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
