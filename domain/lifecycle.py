"""An entitlement's life apart from renewals: grant, suspend, resume, revoke."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from domain import interventions
from domain.calendar import find_zone
from domain.coverage import Coverage
from domain.errors import Conflict
from domain.limits import refill
from domain.records import Entitlement, LedgerEntry, Period, new_id
from domain.returning import lift_suspension
from domain.states import EntitlementStatus, LedgerOperation
from domain.subscription import Cause, Offer, Subscription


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


def grant(
    offer: Offer, request: Grant, paid: Coverage, cause: Cause, now: datetime
) -> Subscription:
    """A new entitlement whose first period, `paid`, needs no bill."""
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
    )
    first_period = Period(entitlement.id, 1, paid.starts_at, paid.ends_at, None, 0)
    subscription = Subscription(entitlement, offer, added=[entitlement, first_period])
    subscription.schedule_next_cycle()
    refill(subscription, LedgerOperation.GRANT, cause, now)
    return subscription


def suspend(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    _require(subscription, "suspended", EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)
    subscription.entitlement.status = EntitlementStatus.SUSPENDED
    return subscription.post(LedgerOperation.SUSPEND, cause, now)


def resume(
    subscription: Subscription, cause: Cause, now: datetime, starts_at: datetime | None = None
) -> LedgerEntry:
    _require(subscription, "resumed", EntitlementStatus.SUSPENDED)
    operation = subscription.open_operation
    if starts_at is not None and operation is None:
        message = "No renewal is to come, so there is no period to start. Resume, then renew."
        raise Conflict("not_open", message, "StartsAtUtc")
    starts_at = interventions.checked_start(subscription, starts_at)
    lift_suspension(subscription, now)
    if operation and starts_at:
        interventions.request(subscription, operation, starts_at, cause, now)
    return subscription.post(LedgerOperation.RESUME, cause, now)


def revoke(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if subscription.entitlement.status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The entitlement is revoked already.")
    subscription.entitlement.status = EntitlementStatus.REVOKED
    if operation := subscription.open_operation:
        reason = cause.reason_text or "The entitlement was revoked."
        interventions.stop(subscription, operation, replace(cause, reason_text=reason), now)
        cause = replace(cause, operation_id=operation.id)
    return subscription.post(LedgerOperation.REVOKE, cause, now)


def _require(subscription: Subscription, verb: str, *allowed: EntitlementStatus) -> None:
    status = subscription.entitlement.status
    if status not in allowed:
        raise Conflict("wrong_status", f"The entitlement is {status}, so it cannot be {verb}.")
