"""What happens next to a subscription, in a sentence."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import assert_never

from domain.model.states import EffectiveState, EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal import fallback
from domain.reports.forecast import Expected, next_renewal
from domain.reports.situation import Situation, situation

STANDINGS = (*EffectiveState, "Unpaid", "Cancelled", "Paused")
_STILL_PENDING = "The payment is still pending at billing. If it arrives, it buys its period."


def outlook(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    """For one that has been brought up to `now`. Its dates are UTC."""
    outside = _upgrade(subscription, plan_names) + _pack(subscription)
    return _schedule(subscription, plan_names, now) + outside


def standing(subscription: Subscription, now: datetime) -> str:
    """The effective state, unless that would hide a cancel, a pause or a failed renewal."""
    state = subscription.effective_state(now)
    match found := situation(subscription):
        case Situation.PAUSED | Situation.PAID_THEN_PAUSED:
            return "Paused"
        case Situation.CANCELLED | Situation.PAID_THEN_CANCELLED:
            return "Cancelled" if subscription.has_access(now) else state
        case Situation.DECLINED | Situation.FAILED:
            return "Unpaid" if state is EffectiveState.ACTIVE else state
        case Situation.REVOKED | Situation.SUSPENDED | Situation.ENDED | Situation.RUNS_OUT:
            return state
        case Situation.PAID_AHEAD | Situation.PAYMENT_PENDING | Situation.RENEWS:
            return state
        case _:
            assert_never(found)


def _schedule(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    entitlement, expected = subscription.entitlement, next_renewal(subscription, now)
    ends = _day(entitlement.ends_at, now)
    doubt = " Billing may still take one payment." if subscription.unanswered_charge else ""
    if subscription.invoice:
        doubt = _open_invoice(subscription, now)
    match found := situation(subscription):
        case Situation.REVOKED:
            return "Revoked: no access and no renewal, for good."
        case Situation.SUSPENDED:
            return "Suspended: no access and no renewal until it is resumed."
        case Situation.PAID_THEN_CANCELLED:
            paid = _paid_ahead(subscription, plan_names, now)
            return f"{paid} Cancelled: {_ends(subscription)} after it."
        case Situation.PAID_THEN_PAUSED if _pause_outlasts_the_payment(subscription):
            return f"{_paid_ahead(subscription, plan_names, now)} The pause begins after it."
        case Situation.PAID_THEN_PAUSED | Situation.PAID_AHEAD:
            return _paid_ahead(subscription, plan_names, now)
        case Situation.PAUSED if subscription.payment_is_pending:  # Next is a question, not a bill.
            return _paused(subscription, None, plan_names, now) + doubt
        case Situation.PAUSED:
            return _paused(subscription, expected, plan_names, now) + doubt
        case Situation.ENDED if subscription.payment_is_pending and not subscription.invoice:
            return f"Expired: no access. {_STILL_PENDING}"
        case Situation.ENDED:
            return "Expired: no access." + (doubt or " Nothing more will be billed.")
        case Situation.CANCELLED:
            return f"Cancelled: {_ends(subscription)} on {ends}.{doubt}"
        case Situation.RUNS_OUT:
            return f"Does not renew: {_ends(subscription)} on {ends}.{doubt}"
        case Situation.PAYMENT_PENDING if subscription.invoice:
            expiry = subscription.expiry() if subscription.has_access(now) else None
            access = f"Unless it is paid, access ends on {_day(expiry, now)}." if expiry else None
            return f"{doubt.strip()} {access or 'No access until it is paid.'}"
        case Situation.PAYMENT_PENDING | Situation.DECLINED | Situation.FAILED | Situation.RENEWS:
            if entitlement.status is EntitlementStatus.EXPIRED:
                return f"Expired: no access. {_after_expiry(found, expected, plan_names, now)}"
            if subscription.awaits_first_access:
                return f"{_first_bill(found, expected, now)} No access until it is paid."
            if subscription.awaits_first_payment and found is Situation.RENEWS and expected:
                when = f"on {_day(expected.at, now)}" if expected.at > now else "now"
                return f"The first invoice is issued {when}{_bill(expected)}."
            return _with_access(subscription, found, expected, plan_names, now)
        case _:
            assert_never(found)


def _open_invoice(subscription: Subscription, now: datetime) -> str:
    invoice = subscription.invoice
    assert invoice is not None
    amount = f"{invoice.amount:,f} {invoice.currency}"
    return f" The invoice of {_day(invoice.created_at, now)} for {amount} is open."


def _upgrade(subscription: Subscription, plan_names: Mapping[str, str]) -> str:
    job = subscription.upgrade
    if job is None or (upgrade := job.operation.upgrade) is None:
        return ""
    bill = f"{upgrade.bill.total.amount:,f} {upgrade.total.currency}"
    if not job.operation.is_open:
        return f" An upgrade was stopped, but billing may still take {bill} for it."
    terms = upgrade.purchase.terms
    seats = f" with {terms.seats:,} seats" if terms.seats > 1 else ""
    return f" An upgrade to {plan_names[terms.plan_key]}{seats} applies once {bill} is paid."


def _pack(subscription: Subscription) -> str:
    job = subscription.pack
    if job is None or (order := job.operation.pack) is None:
        return ""
    bill = f"{order.bill.total.amount:,f} {order.total.currency}"
    if not job.operation.is_open:
        return f" A pack was stopped, but billing may still take {bill} for it."
    return f" A pack adds {order.credits.normalize():,f} {order.limit} once {bill} is paid."


def _paid_ahead(subscription: Subscription, plan_names: Mapping[str, str], now: datetime) -> str:
    charge = subscription.charge
    assert charge is not None
    span = f"from {_day(charge.starts_at, now)} to {_day(charge.ends_at, now)}"
    return f"The next period is paid: {plan_names[charge.plan_key]}, {span}."


def _pause_outlasts_the_payment(subscription: Subscription) -> bool:
    until, charge = subscription.entitlement.resumes_at, subscription.charge
    return not (until and charge and until <= charge.ends_at)


def _paused(
    subscription: Subscription,
    expected: Expected | None,
    plan_names: Mapping[str, str],
    now: datetime,
) -> str:
    ends_at = subscription.entitlement.ends_at
    access = f"access ends on {_day(ends_at, now)}" if ends_at > now else "no access"
    then = _renewal(expected, plan_names, now) if expected else "No bill until it is resumed."
    return f"Paused: {access}. {then}"


def _first_bill(found: Situation, expected: Expected | None, now: datetime) -> str:
    if found is Situation.PAYMENT_PENDING:
        return "The first payment is pending at billing."
    if expected is None:
        return "The first bill needs an operator."
    if expected.at > now:
        return f"The first bill is sent on {_day(expected.at, now)}{_bill(expected)}."
    return f"The first bill is due now{_bill(expected)}."


def _with_access(
    subscription: Subscription,
    found: Situation,
    expected: Expected | None,
    plan_names: Mapping[str, str],
    now: datetime,
) -> str:
    expiry = subscription.expiry()
    what = "access ends" if subscription.payment_is_pending else _ends(subscription)
    ends = f"{what} on {_day(expiry, now)}" if expiry else None
    access = f"If it stays unpaid, {ends}." if ends else "Access goes on meanwhile."
    if found is Situation.PAYMENT_PENDING:
        return f"The payment is pending at billing. {access}"
    if expected:
        return _attempt(found, expected, plan_names, now) + _if_unpaid(subscription, now)
    if found is Situation.DECLINED and ends:
        return f"Declined, with no retry to follow: {ends}."
    return f"The renewal needs an operator. {access}"


def _after_expiry(
    found: Situation, expected: Expected | None, plan_names: Mapping[str, str], now: datetime
) -> str:
    if found is Situation.PAYMENT_PENDING:
        return _STILL_PENDING
    if expected:
        return _attempt(found, expected, plan_names, now)
    if found is Situation.DECLINED:
        return "The last payment was declined. Nothing more is billed unless it is retried."
    if found is Situation.FAILED:
        return "The renewal failed, and needs an operator."
    return "Nothing more will be billed."


def _attempt(
    found: Situation, expected: Expected, plan_names: Mapping[str, str], now: datetime
) -> str:
    if found is Situation.RENEWS:
        return _renewal(expected, plan_names, now)
    return f"The renewal failed. It is tried again on {_day(expected.at, now)}{_bill(expected)}."


def _if_unpaid(subscription: Subscription, now: datetime) -> str:
    grace_end = subscription.entitlement.grace_ends_at
    if grace_end is None:
        return ""
    if grace_end <= now:  # Expiry waits for this attempt.
        return f" If that is declined, {_ends(subscription)} at once."
    return f" If it stays unpaid, {_ends(subscription)} on {_day(grace_end, now)}."


def _ends(subscription: Subscription) -> str:
    return "it falls back to the free plan" if fallback.plan_ahead(subscription) else "access ends"


def _renewal(expected: Expected, plan_names: Mapping[str, str], now: datetime) -> str:
    seats = f", {expected.seats:,} seats" if expected.seats > 1 else ""
    plan = plan_names[expected.plan_key]
    return f"Renews on {_day(expected.at, now)} as {plan}{seats}{_bill(expected)}."


def _bill(expected: Expected) -> str:
    return f", {expected.amount:,f} {expected.currency}" if expected.currency else ", at no charge"


def _day(instant: datetime, now: datetime) -> str:
    day = instant.astimezone(UTC)
    return f"{day.day} {day:%B}" + ("" if day.year == now.year else f" {day.year}")
