"""What happens next to a subscription, in a sentence."""

from collections.abc import Mapping
from datetime import UTC, datetime

from domain.model.states import EffectiveState, EntitlementStatus, FailureKind, OperationStatus
from domain.model.subscription import Subscription
from domain.reports.forecast import Expected, next_renewal

STANDINGS = (*EffectiveState, "Unpaid", "Cancelled", "Paused")


def outlook(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    """For one that has been brought up to `now`. Its dates are UTC."""
    return _schedule(subscription, plan_names, now) + _upgrade(subscription, plan_names)


def _schedule(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    expected = next_renewal(subscription, now)
    ends = _day(entitlement.ends_at, now)
    if entitlement.status is EntitlementStatus.REVOKED:
        return "Revoked: no access and no renewal, for good."
    if entitlement.is_suspended:
        return "Suspended: no access and no renewal until it is resumed."
    if subscription.is_paid_ahead:
        return _paid_ahead(subscription, plan_names, now)
    if entitlement.paused:
        access = f"access ends on {ends}" if entitlement.ends_at > now else "no access"
        then = _renewal(expected, plan_names, now) if expected else "No bill until it is resumed."
        return f"Paused: {access}. {then}"
    if entitlement.status is EntitlementStatus.EXPIRED:
        return f"Expired: no access. {_after_expiry(subscription, expected, plan_names, now)}"
    if operation is None:
        why = "Cancelled" if subscription.is_cancelled else "Does not renew"
        doubt = " Billing may still take one payment." if subscription.unanswered_charge else ""
        return f"{why}: access ends on {ends}.{doubt}"
    if subscription.awaits_first_payment:
        return f"{_first_bill(subscription, expected, now)} No access until it is paid."
    if subscription.payment_is_pending:
        return f"The payment is pending at billing. {_access_while_pending(subscription, now)}"
    if expected:
        return _attempt(subscription, expected, plan_names, now) + _if_unpaid(subscription, now)
    if expiry := subscription.expiry():
        return f"Declined, with no retry to follow: access ends on {_day(expiry, now)}."
    return "The renewal needs an operator. Access goes on meanwhile."


def standing(subscription: Subscription, now: datetime) -> str:
    """The effective state, unless that would hide a cancel, a pause or a failed renewal."""
    state, operation = subscription.effective_state(now), subscription.open_operation
    if subscription.entitlement.paused:
        return "Paused"
    if subscription.has_access(now) and subscription.is_cancelled:
        return "Cancelled"
    has_failed = operation is not None and operation.status is OperationStatus.FAILED
    return "Unpaid" if has_failed and state is EffectiveState.ACTIVE else state


def _upgrade(subscription: Subscription, plan_names: Mapping[str, str]) -> str:
    job = subscription.upgrade
    if job is None or (upgrade := job.operation.upgrade) is None:
        return ""
    bill = f"{upgrade.total.amount:,f} {upgrade.total.currency}"
    if not job.operation.is_open:
        return f" An upgrade was stopped, but billing may still take {bill} for it."
    terms = upgrade.purchase.terms
    seats = f" with {terms.seats:,} seats" if terms.seats > 1 else ""
    return f" An upgrade to {plan_names[terms.plan_key]}{seats} applies once {bill} is paid."


def _paid_ahead(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    charge = subscription.charge
    assert charge is not None
    span = f"from {_day(charge.starts_at, now)} to {_day(charge.ends_at, now)}"
    paid = f"The next period is paid: {plan_names[charge.plan_key]}, {span}."
    if subscription.is_cancelled:
        return f"{paid} Cancelled: access ends after it."
    until = subscription.entitlement.resumes_at
    pause_follows = subscription.entitlement.paused and not (until and until <= charge.ends_at)
    return f"{paid} The pause begins after it." if pause_follows else paid


def _first_bill(subscription: Subscription, expected: Expected | None, now: datetime) -> str:
    if subscription.payment_is_pending:
        return "The first payment is pending at billing."
    if expected is None:
        return "The first bill needs an operator."
    if expected.at > now:
        return f"The first bill is sent on {_day(expected.at, now)}{_bill(expected)}."
    return f"The first bill is due now{_bill(expected)}."


def _access_while_pending(subscription: Subscription, now: datetime) -> str:
    if expiry := subscription.expiry():
        return f"If it stays unpaid, access ends on {_day(expiry, now)}."
    return "Access goes on meanwhile."


def _after_expiry(
    subscription: Subscription,
    expected: Expected | None,
    plan_names: Mapping[str, str],
    now: datetime,
) -> str:
    operation = subscription.open_operation
    if subscription.payment_is_pending:
        return "The payment is still pending at billing. If it arrives, it buys its period."
    if expected:
        return _attempt(subscription, expected, plan_names, now)
    if operation is None or operation.status is not OperationStatus.FAILED:
        return "Nothing more will be billed."
    if operation.failure_kind is FailureKind.DECLINE:
        return "The last payment was declined. Nothing more is billed unless it is retried."
    return "The renewal failed, and needs an operator."


def _attempt(
    subscription: Subscription, expected: Expected, plan_names: Mapping[str, str], now: datetime
) -> str:
    operation = subscription.open_operation
    if operation is None or operation.status is not OperationStatus.FAILED:
        return _renewal(expected, plan_names, now)
    return f"The renewal failed. It is tried again on {_day(expected.at, now)}{_bill(expected)}."


def _if_unpaid(subscription: Subscription, now: datetime) -> str:
    grace_end = subscription.entitlement.grace_ends_at
    if grace_end is None:
        return ""
    if grace_end <= now:  # Expiry waits for this attempt.
        return " If that is declined, access ends at once."
    return f" If it stays unpaid, access ends on {_day(grace_end, now)}."


def _renewal(expected: Expected, plan_names: Mapping[str, str], now: datetime) -> str:
    seats = f", {expected.seats:,} seats" if expected.seats > 1 else ""
    plan = plan_names[expected.plan_key]
    return f"Renews on {_day(expected.at, now)} as {plan}{seats}{_bill(expected)}."


def _bill(expected: Expected) -> str:
    return f", {expected.amount:,f} {expected.currency}" if expected.currency else ", at no charge"


def _day(instant: datetime, now: datetime) -> str:
    day = instant.astimezone(UTC)
    return f"{day.day} {day:%B}" + ("" if day.year == now.year else f" {day.year}")
