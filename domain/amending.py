"""Changes that bill nothing: free time, and the customer's details."""

from dataclasses import dataclass, replace
from datetime import datetime

from domain.backoff import end_outage
from domain.calendar import Calendar, checked_instant, find_zone, parse_term, utc_text
from domain.errors import Conflict, Invalid
from domain.records import LedgerEntry, Operation, Period
from domain.statements import redraw
from domain.states import EntitlementStatus, OperationStatus, StatementStatus
from domain.subscription import Cause, Subscription


@dataclass(frozen=True, slots=True)
class Details:
    """What is None stays as it is. Empty text removes a name or a billing customer."""

    owner_name: str | None = None
    time_zone: str | None = None
    billing_customer_id: str | None = None


def extend(subscription: Subscription, cause: Cause, now: datetime, until: datetime) -> LedgerEntry:
    """Add a free period. Like any free period it ends dunning, but it refills no balance."""
    entitlement = subscription.entitlement
    until = _checked_end(subscription, until, now)
    has_lapsed = now > entitlement.ends_at and not subscription.has_access(now)
    starts_at = now if has_lapsed else entitlement.ends_at
    if entitlement.trial_ends_at == entitlement.ends_at:
        entitlement.trial_ends_at = until
    entitlement.anchor, entitlement.end_index, entitlement.ends_at = until, 0, until
    entitlement.period_number += 1
    entitlement.grace_ends_at = None
    if entitlement.status in (EntitlementStatus.PAST_DUE, EntitlementStatus.EXPIRED):
        entitlement.status = EntitlementStatus.ACTIVE
    subscription.added.append(
        Period(entitlement.id, entitlement.period_number, starts_at, until, None, 0)
    )
    for balance in subscription.balances.values():
        balance.closing = balance.changed_at = None
    if operation := subscription.open_operation:
        _put_off(subscription, operation, now)
    text = cause.reason_text or f"Free until {utc_text(until)}."
    return subscription.note("extended", replace(cause, reason_text=text), now)


def update(
    subscription: Subscription, cause: Cause, now: datetime, details: Details
) -> LedgerEntry:
    entitlement = subscription.entitlement
    if details == Details():
        message = "Give at least one of Owner.DisplayName, TimeZone and BillingCustomerId."
        raise Invalid("invalid", message, "Body")
    if details.time_zone is not None:
        _move(subscription, details.time_zone)
    if details.owner_name is not None:
        entitlement.owner_name = details.owner_name or None
    if details.billing_customer_id is not None:
        entitlement.billing_customer_id = details.billing_customer_id.strip() or None
    return subscription.note("updated", cause, now)


def _checked_end(subscription: Subscription, until: datetime, now: datetime) -> datetime:
    entitlement = subscription.entitlement
    subscription.refuse_if_revoked()
    if not entitlement.paused:
        subscription.refuse_if_suspended()
    if subscription.unanswered_charge:
        message = "Billing may have charged the next period already. Wait for it, or resolve it."
        raise Conflict("statement_unanswered", message)
    until, earliest = checked_instant(until, "UntilUtc"), max(now, entitlement.ends_at)
    if until <= earliest:
        message = f"UntilUtc must lie after both now and the paid time: {utc_text(earliest)}."
        raise Invalid("until_too_early", message, "UntilUtc")
    return until


def _put_off(subscription: Subscription, operation: Operation, now: datetime) -> None:
    entitlement = subscription.entitlement
    operation.status = OperationStatus.PENDING
    operation.period_number = entitlement.period_number
    operation.due_at = operation.run_at = entitlement.ends_at
    operation.starts_at = operation.lease_until = None
    operation.requested_by = operation.requested_at = None
    operation.failure_kind = operation.failure_code = operation.failure_message = None
    operation.retry_dates = []
    end_outage(operation)
    redraw(subscription, now)
    if subscription.statement:
        subscription.statement.move(StatementStatus.GENERATED, now)


def _move(subscription: Subscription, time_zone: str) -> None:
    """What is paid or billed keeps its end. If that is off the new calendar, it is the anchor."""
    zone = find_zone(time_zone)
    subscription.entitlement.time_zone = zone.key
    for period in (subscription.entitlement, subscription.unanswered_charge):
        if period is not None:
            calendar = Calendar(period.anchor, parse_term(period.term), zone)
            if calendar.boundary(period.end_index) != period.ends_at:
                period.anchor, period.end_index = period.ends_at, 0
