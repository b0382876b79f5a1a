"""Adjust: add to a balance, or take from it."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import checked_instant, utc_text
from domain.credits import allowance, spending, top_ups
from domain.credits.checks import check_change, check_quantity, find_balance
from domain.errors import Conflict, Invalid
from domain.model.credits import Balance
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry
from domain.model.states import LedgerOperation
from domain.model.subscription import Cause, Subscription


def adjust(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    key: str,
    quantity: Decimal,
    lasting: bool | None = False,
    expires_at: datetime | None = None,
) -> LedgerEntry:
    """With `lasting` or `expires_at` it is a top-up, which outlives renewals.

    Where `lasting` is None, what is taken comes from top-ups first, as those were added by hand.
    """
    check_quantity(quantity, signed=True)
    if expires_at is not None:
        expires_at = _checked_expiry(expires_at, bool(lasting), now)
    balance = find_balance(subscription, key)
    subscription.refuse_if_revoked()
    check_change(balance, quantity)
    if lasting or expires_at:
        return _top_up(subscription, balance, quantity, expires_at, cause, now)
    if quantity.is_signed():
        from_top_ups = _take_top_ups(subscription, balance, -quantity) if lasting is None else 0
        if rest := -quantity - from_top_ups:
            before = balance.allowance_left
            spending.take(subscription, balance, rest, now)
            balance.extra -= min(balance.extra, before - balance.allowance_left)
        return subscription.post(LedgerOperation.ADJUST, cause, now, key, quantity)
    spending.add_to_allowance(subscription, balance, quantity, now)
    balance.extra += quantity
    entry = subscription.post(LedgerOperation.ADJUST, cause, now, key, quantity)
    if balance.is_capacity:
        allowance.take_back(subscription, balance, balance.granted - balance.quantity, cause, now)
    elif balance.has_no_allowance or balance.granted > balance.quantity:
        balance.spared += quantity
    return entry


def _take_top_ups(subscription: Subscription, balance: Balance, most: Decimal) -> Decimal:
    """The longest-lived first. Returns how much they gave."""
    left, lots = most, top_ups.every_lot(subscription, balance)
    for expires_at in (None, *(lot.expires_at for lot in reversed(lots))):
        if part := min(left, top_ups.remaining(subscription, balance, expires_at)):
            top_ups.add(subscription, balance, expires_at, -part)
            left -= part
    return most - left


def _checked_expiry(expires_at: datetime, lasting: bool, now: datetime) -> datetime:
    if lasting:
        message = "A Lasting top-up never lapses. Give Lasting or ExpiresAtUtc, not both."
        raise Invalid("invalid", message, "ExpiresAtUtc")
    expires_at = checked_instant(expires_at, "ExpiresAtUtc")
    if expires_at <= now:
        message = f"ExpiresAtUtc must lie after now, {utc_text(now)}."
        raise Invalid("expires_too_early", message, "ExpiresAtUtc")
    return expires_at


def _top_up(
    subscription: Subscription,
    balance: Balance,
    quantity: Decimal,
    expires_at: datetime | None,
    cause: Cause,
    now: datetime,
) -> LedgerEntry:
    reason, lapse = "lasting", "is lasting"
    if expires_at:
        reason, lapse = "top_up", f"lapses at {utc_text(expires_at)}"
        cause = replace(cause, reason_text=cause.reason_text or f"It {lapse}.")
    remaining = top_ups.remaining(subscription, balance, expires_at)
    if remaining + quantity < 0:
        message = f"Only {remaining:f} of {balance.key!r} {lapse}."
        raise Conflict("insufficient_balance", message, "Quantity")
    top_ups.add(subscription, balance, expires_at, quantity)
    cause = replace(cause, reason_code=cause.reason_code or reason)
    entry = subscription.post(LedgerOperation.ADJUST, cause, now, balance.key, quantity)
    entry.particulars = Particulars(reason, until=expires_at)
    return entry
