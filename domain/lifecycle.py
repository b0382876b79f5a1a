"""An entitlement's life apart from renewals: grant, suspend, resume, revoke, expire."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from domain.calendar import find_zone
from domain.coverage import Coverage
from domain.errors import Conflict
from domain.interventions import cancel
from domain.limits import refill
from domain.records import Entitlement, LedgerEntry, Period, new_id
from domain.states import EntitlementStatus, EventType, LedgerOperation, OperationStatus, SourceType
from domain.subscription import SYSTEM_USER, Cause, Offer, Subscription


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
    _toggle_hold(subscription, EntitlementStatus.SUSPENDED, now)
    return subscription.post(LedgerOperation.SUSPEND, cause, now)


def resume(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    _require(subscription, "resumed", EntitlementStatus.SUSPENDED)
    declined = subscription.entitlement.grace_ends_at is not None
    status = EntitlementStatus.PAST_DUE if declined else EntitlementStatus.ACTIVE
    _toggle_hold(subscription, status, now)
    operation = subscription.open_operation
    # Time on hold is not lateness. A retry keeps its time, because expiry waits for it.
    if operation and operation.run_at and not declined:
        operation.run_at = max(operation.run_at, now)
    return subscription.post(LedgerOperation.RESUME, cause, now)


def revoke(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if subscription.entitlement.status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The entitlement is revoked already.")
    subscription.entitlement.status = EntitlementStatus.REVOKED
    if operation := subscription.open_operation:
        reason = cause.reason_text or "The entitlement was revoked."
        cancel(subscription, operation, replace(cause, reason_text=reason), now)
        cause = replace(cause, operation_id=operation.id)
    return subscription.post(LedgerOperation.REVOKE, cause, now)


def expire_if_due(subscription: Subscription, now: datetime) -> bool:
    expiry = subscription.expiry()
    if expiry is None or expiry > now:
        return False
    entitlement, operation = subscription.entitlement, subscription.open_operation
    entitlement.status = EntitlementStatus.EXPIRED
    if operation and operation.status is OperationStatus.FAILED:
        operation.run_at = None  # From here on only an operator's retry charges the customer.
    cause = Cause(
        SYSTEM_USER,
        SourceType.SYSTEM,
        operation.correlation if operation else str(entitlement.id),
        reason_code="grace_ended" if operation else "period_ended",
        operation_id=operation.id if operation else None,
    )
    subscription.post(LedgerOperation.EXPIRE, cause, now)
    subscription.events.append((EventType.ENTITLEMENT_EXPIRED, operation))
    return True


def _require(subscription: Subscription, verb: str, *allowed: EntitlementStatus) -> None:
    status = subscription.entitlement.status
    if status not in allowed:
        raise Conflict("wrong_status", f"The entitlement is {status}, so it cannot be {verb}.")


def _toggle_hold(subscription: Subscription, status: EntitlementStatus, now: datetime) -> None:
    entitlement = subscription.entitlement
    entitlement.status = status
    entitlement.suspensions = [*entitlement.suspensions, now]
    if operation := subscription.open_operation:
        operation.held = status is EntitlementStatus.SUSPENDED
        operation.backdated = False
