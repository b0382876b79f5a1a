"""The lot that the plan gives: how it starts anew, and how it follows a change of terms."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.plans import NEVER, Limit
from domain.credits import late_use
from domain.model.credits import Balance
from domain.model.states import LedgerOperation, PeriodKind
from domain.model.subscription import ZERO, Cause, Subscription

# A period from 28 February to 31 March is a month and three days, and perhaps an hour.
_MONTH_END_SLACK = timedelta(days=4)


class Turnover(NamedTuple):
    """What a refill has done to an allowance, for the ledger."""

    forfeited: Decimal
    given: Decimal


def set_limit(balance: Balance, limit: Limit | None) -> None:
    """None is a limit that the plan does not have."""
    keeps_count = balance.is_capacity or balance.unlimited
    balance.in_plan = limit is not None
    balance.unlimited = limit is not None and limit.is_unlimited
    balance.low = limit.low if limit else None
    if limit is None:
        balance.quantity = balance.carry_over = ZERO
        balance.refill = NEVER if keeps_count else None  # What is in use counts if it comes back.
    else:
        balance.quantity, balance.carry_over = limit.amount, limit.carry_over
        balance.refill = None if limit.is_unlimited else limit.refill


def set_clock(subscription: Subscription, balance: Balance, refills: int) -> None:
    """Counting refills, not dates, keeps a change of time zone from bringing one twice."""
    balance.refills, balance.refills_at = refills, None
    calendar, period = own_calendar(subscription, balance), subscription.period
    if calendar is None or period.kind is PeriodKind.TRIAL:
        return
    due, last = calendar.boundary(refills + 1), period.ends_at
    if calendar.term.months:
        one_term_on = replace(calendar, term=parse_term(period.term)).boundary(1)
        if due == one_term_on:
            last -= _MONTH_END_SLACK
    if due < last:
        balance.refills_at = due


def join_clock(subscription: Subscription, balance: Balance, now: datetime) -> None:
    """In the middle of a period: the refills that lie in the past are not made."""
    calendar = own_calendar(subscription, balance)
    set_clock(subscription, balance, max(0, calendar.index_at(now)) if calendar else 0)


def own_calendar(subscription: Subscription, balance: Balance) -> Calendar | None:
    if balance.refill is None or balance.is_capacity:
        return None
    zone = find_zone(subscription.entitlement.time_zone)
    return Calendar(subscription.period.starts_at, parse_term(balance.refill), zone)


def start_anew(subscription: Subscription, balance: Balance, ended_at: datetime | None) -> Turnover:
    """The allowance that ended then gives way to the next. The limit and its clock are set."""
    late = balance.late if balance.late and balance.late.ended_at == ended_at else None
    used, given = (late.used, late.given) if late else (ZERO, ZERO)
    unused = balance.allowance_left + used
    # What a change gave after the end was never the old period's, so it does not carry over.
    carried = max(ZERO, min(unused - max(ZERO, given), balance.carry_over))
    available = balance.allowance_left + balance.quantity
    forfeited = max(ZERO, min(unused - carried, available))
    if balance.has_no_allowance:
        forfeited = available
    balance.allowance_left, balance.granted = available - forfeited, balance.quantity
    balance.spared, balance.extra = ZERO, carried

    balance.late = None
    ends_at = balance.refills_at or subscription.period.ends_at
    if late and late.last_at >= ends_at:
        # Several periods are being caught up, and the use belongs to a later one.
        used = carried + balance.quantity - balance.allowance_left
        balance.late = replace(late, ended_at=ends_at, used=used, given=ZERO)
    elif late:
        late_use.repay(subscription, balance, late, ends_at)
    return Turnover(forfeited, balance.quantity)


def lapses_at(subscription: Subscription, balance: Balance) -> datetime:
    return balance.refills_at or subscription.entitlement.ends_at


def collect(
    subscription: Subscription, balance: Balance, owed: Decimal, cause: Cause, now: datetime
) -> None:
    """From a refill that has just been made. The rest waits for the next one."""
    paid = min(owed, balance.quantity, balance.allowance_left)
    resize(subscription, balance, -paid, replace(cause, reason_code="used_in_advance"), now)
    balance.owed = owed - paid
    balance.granted = balance.quantity + balance.owed


def takeable(balance: Balance) -> Decimal:
    """The most that the plan can take back."""
    return balance.allowance_left - balance.spared


def beyond_plan(balance: Balance) -> Decimal:
    """What was used under a larger plan, and the present one could not take back."""
    return ZERO if balance.unlimited else max(ZERO, balance.granted - balance.quantity)


def still_owed(balance: Balance) -> Decimal:
    """A reversal or larger terms may have covered some of it since."""
    return min(balance.owed, beyond_plan(balance))


def used(balance: Balance) -> Decimal:
    """Of the present allowance."""
    given = balance.granted - withheld(balance) + balance.extra
    return max(ZERO, given - balance.allowance_left)


def withheld(balance: Balance) -> Decimal:
    """The part of `granted` that was never given, since the terms came late in the period."""
    return balance.quantity - balance.levels[-1].allowance if balance.levels else ZERO


def move(
    subscription: Subscription, balance: Balance, change: Decimal, cause: Cause, now: datetime
) -> None:
    """For an upgrade. The allowance stops at zero, and what it cannot cover is owed."""
    uncovered, late = max(ZERO, -change - takeable(balance)), balance.late
    resize(subscription, balance, change, cause, now)
    balance.late = late  # It belongs to the period that it was bought for, however late it is paid.
    balance.owed = ZERO if balance.unlimited else uncovered
    balance.granted = balance.quantity + balance.owed


def resize(
    subscription: Subscription, balance: Balance, change: Decimal, cause: Cause, now: datetime
) -> None:
    """The plan gives more, or takes some back. It never takes from a top-up."""
    change = max(change, -takeable(balance))
    if change:
        balance.allowance_left += change
        balance.granted += change
        late_use.note_gift(subscription, balance, now, change)
        subscription.post(LedgerOperation.ADJUST, cause, now, balance.key, change)


def take_back(
    subscription: Subscription, balance: Balance, quantity: Decimal, cause: Cause, now: datetime
) -> None:
    """Of what has just come back, the part that today's plan would not have given."""
    if quantity > 0:
        why = replace(cause, reason_code="beyond_plan", reason_text=None)
        resize(subscription, balance, -quantity, why, now)
        if not balance.has_no_allowance:
            balance.granted = max(balance.granted, balance.quantity)
