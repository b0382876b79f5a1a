"""The credits of a paid upgrade: a share of each allowance, for the time that is left of it."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import ceil, floor

from domain.calendar import share_left
from domain.catalog.plans import Limit
from domain.credits import allowance, levels, top_ups
from domain.credits.limits import open_balances, switch_limit
from domain.model.credits import Balance
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.purchases import Purchase


def switch_for_the_rest(
    subscription: Subscription,
    purchase: Purchase,
    since: datetime,
    cause: Cause,
    now: datetime,
) -> None:
    limits = open_balances(subscription, purchase)
    for key, balance in subscription.balances.items():
        limit, old_quantity = limits.get(key), balance.quantity
        lapsed_at = allowance.lapses_at(subscription, balance)
        if _is_shared_out(balance, limit) and not levels.had(subscription, balance):
            _share_out(subscription, balance, limit, since, cause, now)
        else:
            switch_limit(subscription, balance, limit, cause, now)
        paid = levels.paid_for(balance)
        is_part_of_the_way_back = paid and old_quantity <= balance.quantity < paid.quantity
        if not is_part_of_the_way_back:
            levels.mark_paid_for(balance)
        if allowance.lapses_at(subscription, balance) < lapsed_at:
            _set_extra_aside(subscription, balance, lapsed_at, now)


def hand_back(
    subscription: Subscription, since: datetime, cause: Cause, now: datetime
) -> dict[str, Decimal]:
    """Take the share of each allowance that is no longer paid for. Returns what was used of it."""
    overused = {}
    for key, balance in subscription.balances.items():
        if not balance.is_capacity:
            balance.spared = ZERO  # It lapses with this period, so it may as well cover the use.
            share = _share(subscription, balance, since)
            owed = ceil(Fraction(balance.quantity) * share) + allowance.beyond_plan(balance)
            owed = max(ZERO, owed - _given_up(balance, share))
            overused[key] = owed - min(owed, balance.allowance_left)
            allowance.resize(subscription, balance, -owed, cause, now)
            if late := balance.late:  # The refill deducts late use too, and once is enough.
                counted = min(overused[key], max(ZERO, late.used))
                balance.late = replace(late, used=late.used - counted)
    return overused


def keep_extras(subscription: Subscription, now: datetime) -> None:
    """Before the period is cut short: top-ups and the carry-over keep their last day."""
    for balance in subscription.balances.values():
        if not balance.is_capacity:
            lapses_at = allowance.lapses_at(subscription, balance)
            _set_extra_aside(subscription, balance, lapses_at, now)


def deduct(
    subscription: Subscription, overused: dict[str, Decimal], cause: Cause, now: datetime
) -> None:
    """From the new allowances, as if it had been used of those."""
    for key, quantity in overused.items():
        balance = subscription.balances[key]
        if not balance.is_capacity:
            allowance.move(subscription, balance, -quantity, cause, now)


def bear(subscription: Subscription, use: dict[str, Decimal], cause: Cause, now: datetime) -> None:
    """The period's first allowances count at least this as used, as far as they reach."""
    for key, quantity in use.items():
        balance = subscription.balances[key]
        missing = min(quantity - allowance.used(balance), allowance.takeable(balance))
        if missing > 0 and not (balance.is_capacity or balance.has_no_allowance or balance.refills):
            allowance.move(subscription, balance, -missing, cause, now)


def _is_shared_out(balance: Balance, limit: Limit | None) -> bool:
    if limit is None:
        return not (balance.is_capacity or balance.unlimited)
    return not (limit.is_unlimited or limit.is_capacity)


def _share_out(
    subscription: Subscription,
    balance: Balance,
    limit: Limit | None,
    since: datetime,
    cause: Cause,
    now: datetime,
) -> None:
    old = replace(balance)
    gave = old.quantity - allowance.withheld(old)
    old_rest = Fraction(old.quantity) * _share(subscription, old, since)
    if old.is_capacity:  # It came whole, however late, so none of it turns into credits.
        old_rest = Fraction(min(old.quantity, old.allowance_left))
    allowance.set_limit(balance, limit)
    if balance.refill != old.refill:
        allowance.join_clock(subscription, balance, now)

    share, paid = _share(subscription, balance, since), levels.paid_for(balance)
    gives = gave + floor(Fraction(balance.quantity) * share - old_rest)
    is_comparable = old.refill == balance.refill and not old.unlimited
    # As with the money, what was paid for and then given up is not bought again.
    if paid and is_comparable and old.quantity < min(paid.quantity, balance.quantity):
        gives = levels.reckoned_from(paid, balance.quantity, share)
    levels.enter(subscription, balance, gives)
    allowance.move(subscription, balance, gives - gave - allowance.beyond_plan(old), cause, now)
    if is_comparable:  # What a smaller plan could not take back, the next refill would have let go.
        let_go = allowance.beyond_plan(old) - allowance.still_owed(old)
        balance.owed = max(ZERO, balance.owed - let_go)


def _given_up(balance: Balance, share: Fraction) -> Decimal:
    """What a change for now took of the credits for time that has passed, and stays paid for."""
    paid = levels.paid_for(balance)
    if paid is None or balance.unlimited or paid.quantity <= balance.quantity:
        return ZERO
    taken = paid.allowance - balance.levels[-1].allowance
    return max(ZERO, taken - ceil(Fraction(paid.quantity - balance.quantity) * share))


def _set_extra_aside(
    subscription: Subscription, balance: Balance, until: datetime, now: datetime
) -> None:
    """It leaves the allowance, and becomes a top-up with a date."""
    kept = min(balance.extra, balance.allowance_left)
    if kept and until > now:
        balance.allowance_left -= kept
        balance.extra -= kept
        balance.spared -= min(kept, balance.spared)
        balance.drawn += kept
        top_ups.add(subscription, balance, until, kept)


def _share(subscription: Subscription, balance: Balance, since: datetime) -> Fraction:
    """Of the limit's present interval, from `since` to its end."""
    starts_at, ends_at = subscription.period.last_term(subscription.entitlement.time_zone)
    if calendar := allowance.own_calendar(subscription, balance):
        starts_at, ends_at = calendar.boundary(balance.refills), balance.refills_at or ends_at
    return share_left(starts_at, ends_at, since)
