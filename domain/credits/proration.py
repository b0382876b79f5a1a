"""The credits of a paid upgrade: a share of each allowance, for the time that is left of it."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from domain.calendar import share_left
from domain.catalog.plans import Limit
from domain.credits import allowance
from domain.credits.limits import open_balances, switch_limit
from domain.model.credits import Balance
from domain.model.subscription import ZERO, Cause, Subscription


def switch_for_the_rest(
    subscription: Subscription,
    limits: dict[str, Limit],
    since: datetime,
    cause: Cause,
    now: datetime,
) -> None:
    open_balances(subscription, limits)
    for key, balance in subscription.balances.items():
        limit = limits.get(key)
        is_not_shared_out = limit and (limit.is_unlimited or limit.is_capacity)
        if is_not_shared_out or (limit is None and (balance.is_capacity or balance.unlimited)):
            switch_limit(subscription, balance, limit, cause, now)
            continue
        old_rest, old_refill = _rest(subscription, balance, since), balance.refill
        if balance.is_capacity:  # It came whole, however late, so none of it turns into credits.
            old_rest = Fraction(min(balance.quantity, balance.allowance_left))
        beyond_plan = _beyond_plan(balance)
        allowance.set_limit(balance, limit, subscription.entitlement.seats)
        if balance.refill != old_refill:
            allowance.join_clock(subscription, balance, now)
        change = floor(_rest(subscription, balance, since) - old_rest)
        _move(subscription, balance, change - beyond_plan, cause, now)


def hand_back(
    subscription: Subscription, since: datetime, cause: Cause, now: datetime
) -> dict[str, Decimal]:
    """Take the share of each allowance that is no longer paid for. Returns what was used of it."""
    overused = {}
    for key, balance in subscription.balances.items():
        if not balance.is_capacity:
            balance.spared = ZERO  # It lapses with this period, so it may as well cover the use.
            owed = ceil(_rest(subscription, balance, since)) + _beyond_plan(balance)
            overused[key] = owed - min(owed, balance.allowance_left)
            allowance.resize(subscription, balance, -owed, cause, now)
            if late := balance.late:  # The refill deducts late use too, and once is enough.
                counted = min(overused[key], max(ZERO, late.used))
                balance.late = replace(late, used=late.used - counted)
    return overused


def deduct(
    subscription: Subscription, overused: dict[str, Decimal], cause: Cause, now: datetime
) -> None:
    """From the new allowances, as if it had been used of those."""
    for key, quantity in overused.items():
        balance = subscription.balances[key]
        if not balance.is_capacity:
            _move(subscription, balance, -quantity, cause, now)


def _move(
    subscription: Subscription, balance: Balance, change: Decimal, cause: Cause, now: datetime
) -> None:
    """The allowance stops at zero. What it cannot cover comes out of the period's next upgrade."""
    uncovered, late = max(ZERO, -change - allowance.takeable(balance)), balance.late
    allowance.resize(subscription, balance, change, cause, now)
    balance.late = late  # It belongs to the period that it was bought for, however late it is paid.
    # As if it had all been given, or a later change for now would make up the difference.
    balance.granted = balance.quantity + (ZERO if balance.unlimited else uncovered)


def _beyond_plan(balance: Balance) -> Decimal:
    """What was used under a larger plan, and the present one could not take back."""
    return ZERO if balance.unlimited else max(ZERO, balance.granted - balance.quantity)


def _rest(subscription: Subscription, balance: Balance, since: datetime) -> Fraction:
    """What the limit gives for the time from `since` to the end of its present interval."""
    starts_at, ends_at = subscription.period.last_term(subscription.entitlement.time_zone)
    if calendar := allowance.own_calendar(subscription, balance):
        starts_at, ends_at = calendar.boundary(balance.refills), balance.refills_at or ends_at
    return Fraction(balance.quantity) * share_left(starts_at, ends_at, since)
