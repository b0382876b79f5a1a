"""An entitlement's life apart from renewals: grant, suspend, resume, revoke."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from domain import interventions
from domain.calendar import checked_instant, find_zone, utc_text
from domain.coverage import Coverage, covering
from domain.errors import Conflict, Invalid
from domain.limits import refill
from domain.pausing import end_pause
from domain.records import Entitlement, LedgerEntry, Period, new_id
from domain.returning import lift_suspension
from domain.states import EntitlementStatus, LedgerOperation
from domain.subscription import Cause, Offer, Subscription
from domain.terms import Money


@dataclass(frozen=True, slots=True)
class Grant:
    plan_key: str
    owner_id: str
    owner_name: str | None = None
    owner_type: str | None = None
    owner_type_name: str | None = None
    resources: list[dict[str, Any]] = field(default_factory=list)
    starts_at: datetime | None = None
    time_zone: str = "UTC"
    external_reference: str | None = None
    seats: int = 1
    price: Money | None = None
    trial_ends_at: datetime | None = None
    cycles: int | None = None  # Periods in all, a trial aside.
    billing_customer_id: str | None = None


def first_period(request: Grant, term: str, now: datetime) -> Coverage:
    start = checked_instant(request.starts_at or now, "StartsAtUtc")
    if request.trial_ends_at is None:
        return covering(start, term, request.time_zone, start)
    end = checked_instant(request.trial_ends_at, "TrialEndsAtUtc")
    if end <= start:
        message = f"TrialEndsAtUtc must lie after the start, {utc_text(start)}."
        raise Invalid("trial_ends_too_early", message, "TrialEndsAtUtc")
    return Coverage(end, term, 0, start, end)


def grant(
    offer: Offer, request: Grant, paid: Coverage, cause: Cause, now: datetime
) -> Subscription:
    """A new entitlement whose first period, `paid`, needs no bill."""
    cycles_left = request.cycles
    if cycles_left is not None and request.trial_ends_at is None:
        cycles_left -= 1
    entitlement = Entitlement(
        id=new_id(),
        plan_key=offer.plan_key,
        first_plan_key=offer.plan_key,
        owner_id=request.owner_id,
        owner_name=request.owner_name,
        owner_type=request.owner_type,
        owner_type_name=request.owner_type_name,
        resources=request.resources,
        external_reference=request.external_reference,
        time_zone=find_zone(request.time_zone).key,
        starts_at=request.starts_at or paid.starts_at,
        created_at=now,
        anchor=paid.anchor,
        term=paid.term,
        end_index=paid.end_index,
        ends_at=paid.ends_at,
        seats=request.seats,
        own_price=request.price,
        billing_customer_id=request.billing_customer_id,
        trial_ends_at=request.trial_ends_at,
        cycles_left=cycles_left,
    )
    first_period = Period(entitlement.id, 1, paid.starts_at, paid.ends_at, None, 0)
    subscription = Subscription(entitlement, offer, added=[entitlement, first_period])
    subscription.schedule_next_cycle()
    refill(subscription, LedgerOperation.GRANT, cause, now)
    subscription.tell("granted")
    return subscription


def suspend(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    """It takes the place of a pause, whose end must not lift it."""
    if not subscription.entitlement.paused:
        _require(subscription, "suspended", EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)
    end_pause(subscription)
    subscription.tell("suspended")
    subscription.entitlement.status = EntitlementStatus.SUSPENDED
    return subscription.post(LedgerOperation.SUSPEND, cause, now)


def resume(
    subscription: Subscription, cause: Cause, now: datetime, starts_at: datetime | None = None
) -> LedgerEntry:
    """End a suspension, or a pause whether or not it has begun."""
    if not subscription.entitlement.paused:
        _require(subscription, "resumed", EntitlementStatus.SUSPENDED)
    operation = subscription.open_operation
    if starts_at is not None and operation is None:
        message = "No renewal is to come, so there is no period to start. Resume, then renew."
        raise Conflict("not_open", message, "StartsAtUtc")
    starts_at = interventions.checked_start(subscription, starts_at)
    end_pause(subscription)
    lift_suspension(subscription, now)
    subscription.tell("resumed")
    if operation and starts_at:
        interventions.request(subscription, operation, starts_at, cause, now)
    return subscription.post(LedgerOperation.RESUME, cause, now)


def revoke(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if subscription.entitlement.status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The entitlement is revoked already.")
    subscription.entitlement.status = EntitlementStatus.REVOKED
    subscription.tell("revoked")
    if operation := subscription.open_operation:
        reason = cause.reason_text or "The entitlement was revoked."
        interventions.stop(subscription, operation, replace(cause, reason_text=reason), now)
        cause = replace(cause, operation_id=operation.id)
    return subscription.post(LedgerOperation.REVOKE, cause, now)


def _require(subscription: Subscription, verb: str, *allowed: EntitlementStatus) -> None:
    status = subscription.entitlement.status
    if status not in allowed:
        raise Conflict("wrong_status", f"The entitlement is {status}, so it cannot be {verb}.")
