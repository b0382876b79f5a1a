"""Suspend: no access and no renewal, until a resume."""

from datetime import datetime

from domain.commands.requests import checked_start, request
from domain.errors import Conflict
from domain.model.facts import Pause
from domain.model.records import LedgerEntry
from domain.model.states import EntitlementStatus, LedgerOperation
from domain.model.subscription import Cause, Subscription
from domain.renewal.lapses import lift_suspension


def suspend(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if not subscription.entitlement.paused:
        _require(subscription, "suspended", EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)
    return put_on_hold(subscription, cause, now)


def put_on_hold(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    entitlement = subscription.entitlement
    entitlement.pause_on_hold, entitlement.pause = entitlement.pause, None
    subscription.tell("suspended")
    entitlement.status = EntitlementStatus.SUSPENDED
    return subscription.post(LedgerOperation.SUSPEND, cause, now)


def resume(
    subscription: Subscription, cause: Cause, now: datetime, starts_at: datetime | None = None
) -> LedgerEntry:
    """End a suspension, or else a pause whether or not it has begun. `starts_at` ends both."""
    entitlement = subscription.entitlement
    if not entitlement.paused:
        _require(subscription, "resumed", EntitlementStatus.SUSPENDED)
    operation = subscription.open_operation
    if starts_at is not None and operation is None:
        message = "No renewal is to come, so there is no period to start. Resume, then renew."
        raise Conflict("not_open", message, "StartsAtUtc")
    starts_at = checked_start(subscription, starts_at)
    entitlement.pause = None if starts_at else _pause_that_goes_on(subscription, now)
    entitlement.pause_on_hold = None
    if not entitlement.paused or now < entitlement.ends_at or subscription.is_paid_ahead:
        lift_suspension(subscription, now)
    subscription.tell("resumed")
    if operation and starts_at:
        request(subscription, operation, starts_at, cause, now)
    return subscription.post(LedgerOperation.RESUME, cause, now)


def _pause_that_goes_on(subscription: Subscription, now: datetime) -> Pause | None:
    pause = subscription.entitlement.pause_on_hold
    if pause is None or subscription.open_operation is None:
        return None
    return pause if pause.until is None or now < pause.until else None


def _require(subscription: Subscription, verb: str, *allowed: EntitlementStatus) -> None:
    status = subscription.entitlement.status
    if status not in allowed:
        raise Conflict("wrong_status", f"The subscription is {status}, so it cannot be {verb}.")
