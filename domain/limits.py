"""Balances: refilled each period, and consumed, adjusted or given back in between."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.catalog import Limit
from domain.errors import Conflict, Invalid
from domain.records import Balance, Entitlement, LedgerEntry
from domain.states import LedgerOperation
from domain.subscription import WITH_ACCESS, ZERO, Cause, Subscription

# With six decimal places, sums of such quantities stay exact in Decimal's 28 digits.
_LARGEST_QUANTITY = Decimal(10) ** 15
_LARGEST_BALANCE = Decimal(10) ** 18


def refill(
    subscription: Subscription,
    operation: LedgerOperation,
    cause: Cause,
    now: datetime,
    limits: dict[str, Limit] | None = None,
) -> None:
    """Open a period in the ledger: one entry for each limit, or a single one if there is none."""
    entitlement = subscription.entitlement
    limits = subscription.offer.plan.limits if limits is None else limits
    _open_balances(subscription, limits)
    forfeits = {
        key: _roll_over(balance, limits.get(key), entitlement)
        for key, balance in subscription.balances.items()
    }
    still_owed = _forfeit(subscription, forfeits, cause, now)
    for key, limit in limits.items():
        subscription.post(operation, cause, now, key, limit.quantity * entitlement.seats)
    if not limits:
        subscription.post(operation, cause, now)
    # What was used after the period's end comes out of the new one.
    _forfeit(subscription, still_owed, cause, now)


def _forfeit(
    subscription: Subscription, forfeits: dict[str, Decimal], cause: Cause, now: datetime
) -> dict[str, Decimal]:
    """Take each quantity from its balance. Returns those for which the balance is too small."""
    still_owed = {}
    for key, quantity in forfeits.items():
        if quantity > subscription.balances[key].balance:
            still_owed[key] = quantity
        elif quantity > 0:
            why = replace(cause, reason_code="forfeited", reason_text=None)
            subscription.post(LedgerOperation.EXPIRE, why, now, key, -quantity)
    return still_owed


def _roll_over(balance: Balance, limit: Limit | None, entitlement: Entitlement) -> Decimal:
    """Start a balance on the period that has just been added. Returns what it forfeits."""
    unused = _close(balance)
    changed_at, balance.closing, balance.changed_at = balance.changed_at, None, None
    balance.in_plan = limit is not None
    if limit is None:
        balance.granted = ZERO
        return balance.balance - balance.lasting_left
    kept = min(unused, limit.carry_over * entitlement.seats)
    balance.granted = limit.quantity * entitlement.seats
    if changed_at and changed_at >= entitlement.ends_at:
        # Several periods are being caught up, and the change belongs to a later one.
        balance.closing, balance.changed_at = kept + balance.granted, changed_at
    return min(unused - kept, balance.balance + balance.granted)


def switch_limits(
    subscription: Subscription, limits: dict[str, Limit], cause: Cause, now: datetime
) -> None:
    """In the middle of a period. What was used stays used, even if the balance cannot show it."""
    _open_balances(subscription, limits)
    for key, balance in subscription.balances.items():
        _write_off_used_top_ups(balance)
        change = balance.lasting_left - balance.balance  # At most, all but the lasting goes.
        if key in limits:
            allowance = limits[key].quantity * subscription.entitlement.seats
            change = max(change, allowance - balance.granted)
        balance.granted, balance.in_plan = balance.granted + change, key in limits
        if balance.closing is not None:
            balance.closing = max(ZERO, balance.closing + change)
        if change:
            subscription.post(LedgerOperation.ADJUST, cause, now, key, change)


def _write_off_used_top_ups(balance: Balance) -> None:
    """Or what is added next would stand in for them, and last too."""
    if balance.closing is None:
        balance.lasting = balance.lasting_left


def _open_balances(subscription: Subscription, limits: dict[str, Limit]) -> None:
    for key in limits:
        if key not in subscription.balances:
            subscription.balances[key] = Balance(subscription.entitlement.id, key, ZERO)
            subscription.added.append(subscription.balances[key])


def _close(balance: Balance) -> Decimal:
    """Note what the period has left unused, lasting top-ups aside, unless that is noted."""
    if balance.closing is None:
        _write_off_used_top_ups(balance)
        balance.closing = balance.balance - balance.lasting
    return balance.closing


def consume(
    subscription: Subscription, cause: Cause, now: datetime, key: str, quantity: Decimal
) -> LedgerEntry:
    _check_quantity(quantity)
    state = subscription.effective_state(now)
    if state not in WITH_ACCESS:
        raise Conflict("not_usable", f"The entitlement is {state}, so nothing can be consumed.")
    _prepare_change(subscription, key, -quantity, now)
    return subscription.post(LedgerOperation.CONSUME, cause, now, key, -quantity)


def adjust(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    key: str,
    quantity: Decimal,
    lasting: bool = False,
) -> LedgerEntry:
    _check_quantity(quantity, signed=True)
    limit = _checked_limit(subscription, key, quantity)
    if lasting:
        if limit.lasting_left + quantity < 0:
            message = f"Only {limit.lasting_left:f} of {key!r} is lasting."
            raise Conflict("insufficient_balance", message, "Quantity")
        limit.lasting += quantity
        cause = replace(cause, reason_code=cause.reason_code or "lasting")
    else:
        _prepare_change(subscription, key, quantity, now)
        if quantity > 0:
            _write_off_used_top_ups(limit)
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
    _prepare_change(subscription, consumed.limit_key, quantity, now)
    return subscription.post(
        LedgerOperation.REVERSE, cause, now, consumed.limit_key, quantity, consumed.id
    )


def _check_quantity(quantity: Decimal, *, signed: bool = False) -> None:
    size = quantity.copy_abs() if signed else quantity
    if not (size.is_finite() and 0 < size < _LARGEST_QUANTITY and size == round(size, 6)):
        sign = "other than" if signed else "above"
        message = f"Quantity must be {sign} zero and below 10^15, with at most 6 decimal places."
        raise Invalid("invalid_quantity", message, "Quantity")


def _prepare_change(subscription: Subscription, key: str, change: Decimal, now: datetime) -> None:
    limit = _checked_limit(subscription, key, change)
    if now >= subscription.entitlement.ends_at:
        # The renewal is late. It will carry over from what was left when it was due.
        _close(limit)
        limit.changed_at = now


def _checked_limit(subscription: Subscription, key: str, change: Decimal) -> Balance:
    limit = subscription.limits.get(key)
    if limit is None:
        known = ", ".join(sorted(subscription.limits)) or "none"
        raise Invalid("unknown_limit", f"No limit {key!r}; this one has: {known}.", "LimitKey")
    subscription.refuse_if_revoked()
    if limit.balance + change < 0:
        message = f"The balance of {key!r} is only {limit.balance:f}."
        raise Conflict("insufficient_balance", message, "Quantity")
    if limit.balance + change >= _LARGEST_BALANCE:
        raise Conflict("balance_too_large", "A balance must stay below 10^18.", "Quantity")
    return limit
