"""Balances: refilled each period, and consumed, adjusted or given back in between."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.errors import Conflict, Invalid
from domain.records import Balance, LedgerEntry
from domain.states import EffectiveState, EntitlementStatus, LedgerOperation
from domain.subscription import ZERO, Cause, Subscription

# With six decimal places, sums of such quantities stay exact in Decimal's 28 digits.
_LARGEST_QUANTITY = Decimal(10) ** 15
_LARGEST_BALANCE = Decimal(10) ** 18
_USABLE = (EffectiveState.ACTIVE, EffectiveState.IN_GRACE, EffectiveState.EXHAUSTED)


def refill(
    subscription: Subscription, operation: LedgerOperation, cause: Cause, now: datetime
) -> None:
    """Open a period in the ledger: one entry for each limit, or a single one if there is none."""
    limits = subscription.offer.plan.limits
    for key, unused in subscription.balances.items():
        forfeited = unused.balance - (limits[key].carry_over if key in limits else ZERO)
        if forfeited > 0:
            why = replace(cause, reason_code="forfeited", reason_text=None)
            subscription.post(LedgerOperation.EXPIRE, why, now, key, -forfeited)
    for key, limit in limits.items():
        subscription.post(operation, cause, now, key, limit.quantity)
    if not limits:
        subscription.post(operation, cause, now)


def consume(
    subscription: Subscription, cause: Cause, now: datetime, key: str, quantity: Decimal
) -> LedgerEntry:
    _check_quantity(quantity)
    state = subscription.effective_state(now)
    if state not in _USABLE:
        raise Conflict("not_usable", f"The entitlement is {state}, so nothing can be consumed.")
    _check_change(subscription, key, -quantity)
    return subscription.post(LedgerOperation.CONSUME, cause, now, key, -quantity)


def adjust(
    subscription: Subscription, cause: Cause, now: datetime, key: str, quantity: Decimal
) -> LedgerEntry:
    _check_quantity(quantity, signed=True)
    _check_change(subscription, key, quantity)
    return subscription.post(LedgerOperation.ADJUST, cause, now, key, quantity)


def reverse(
    subscription: Subscription,
    consumed: LedgerEntry,
    already_reversed: Decimal,
    quantity: Decimal | None,
    cause: Cause,
    now: datetime,
) -> LedgerEntry:
    """Give back `quantity` of a consume or, without one, all that is left of it."""
    if consumed.operation is not LedgerOperation.CONSUME or consumed.limit_key is None:
        message = f"That ledger entry is a {consumed.operation}; only a Consume can be reversed."
        raise Invalid("not_a_consume", message, "ConsumeLedgerEntryId")
    left = -consumed.quantity - already_reversed
    if quantity is None:
        quantity = left
    else:
        _check_quantity(quantity)
    if not 0 < quantity <= left:
        raise Conflict("exceeds_consume", f"{left:f} of that consume is left.", "Quantity")
    _check_change(subscription, consumed.limit_key, quantity)
    return subscription.post(
        LedgerOperation.REVERSE, cause, now, consumed.limit_key, quantity, consumed.id
    )


def _check_quantity(quantity: Decimal, *, signed: bool = False) -> None:
    size = quantity.copy_abs() if signed else quantity
    if not (size.is_finite() and 0 < size < _LARGEST_QUANTITY and size == round(size, 6)):
        sign = "other than" if signed else "above"
        message = f"Quantity must be {sign} zero and below 10^15, with at most 6 decimal places."
        raise Invalid("invalid_quantity", message, "Quantity")


def _check_change(subscription: Subscription, key: str, change: Decimal) -> None:
    limit: Balance | None = subscription.balances.get(key)
    if limit is None:
        known = ", ".join(sorted(subscription.balances)) or "none"
        raise Invalid("unknown_limit", f"No limit {key!r}; this one has: {known}.", "LimitKey")
    if subscription.entitlement.status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The entitlement is revoked.")
    if limit.balance + change < 0:
        message = f"The balance of {key!r} is only {limit.balance:f}."
        raise Conflict("insufficient_balance", message, "Quantity")
    if limit.balance + change >= _LARGEST_BALANCE:
        raise Conflict("balance_too_large", "A balance must stay below 10^18.", "Quantity")
