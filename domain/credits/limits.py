"""A plan's limits take effect: with a new period, or in the middle of one."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import LATEST
from domain.catalog.plans import Limit
from domain.credits import allowance, late_use, levels
from domain.credits.allowance import Turnover
from domain.model.credits import Balance
from domain.model.states import LedgerOperation
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.purchases import Purchase


def refill(
    subscription: Subscription,
    operation: LedgerOperation,
    cause: Cause,
    now: datetime,
    purchase: Purchase,
    ended_at: datetime | None = None,
) -> None:
    """Open the period that was just added. `ended_at` is where the time before it ended."""
    limits = open_balances(subscription, purchase)
    turnovers = {}
    for key, balance in subscription.balances.items():
        turnovers[key] = _open_period(subscription, balance, limits.get(key), ended_at)
        balance.allowance_since = min(now, subscription.period.starts_at)
        if operation is LedgerOperation.GRANT:
            allowance.join_clock(subscription, balance, now)
    forfeits = {key: each.forfeited for key, each in turnovers.items()}
    still_owed = forfeit(subscription, forfeits, cause, now)
    # One entry for each limit, or a single one if there is none.
    for key in limits:
        subscription.post(operation, cause, now, key, turnovers[key].given)
    if not limits:
        subscription.post(operation, cause, now)
    # What was used after the period's end comes out of the new one.
    forfeit(subscription, still_owed, cause, now)


def forfeit(
    subscription: Subscription, forfeits: dict[str, Decimal], cause: Cause, now: datetime
) -> dict[str, Decimal]:
    """Post each quantity. Returns those for which the balance is too small."""
    still_owed = {}
    for key, quantity in forfeits.items():
        if quantity > subscription.balances[key].balance:
            still_owed[key] = quantity
        elif quantity:
            why = replace(cause, reason_code="forfeited", reason_text=None)
            subscription.post(LedgerOperation.EXPIRE, why, now, key, -quantity)
    return still_owed


def _open_period(
    subscription: Subscription, balance: Balance, limit: Limit | None, ended_at: datetime | None
) -> Turnover:
    late = balance.late if balance.late and balance.late.ended_at == ended_at else None
    becomes_unlimited = limit is not None and limit.is_unlimited and not balance.unlimited
    repaid = ZERO
    if late and becomes_unlimited:
        repaid = late_use.repay_in_full(subscription, balance, late)
    in_use = ZERO
    if balance.is_capacity or balance.unlimited:
        in_use, late = balance.earlier_use + balance.granted - balance.allowance_left, None
    balance.levels, balance.owed, balance.extra = (), ZERO, ZERO
    if not balance.is_capacity:  # What was spared lapses, also if a capacity follows.
        balance.spared = ZERO
    allowance.set_limit(balance, limit)
    allowance.set_clock(subscription, balance, 0)
    if not (balance.is_capacity and balance.in_plan):
        balance.earlier_use = in_use
        forfeited, given = allowance.start_anew(subscription, balance, ended_at)
        return Turnover(forfeited, given + repaid)
    if late:  # Had the renewal come on time, the capacity would have borne that use.
        in_use = late.used
    change = max(balance.spared, balance.quantity - in_use) - balance.allowance_left
    balance.allowance_left += change
    balance.granted = in_use + balance.allowance_left
    balance.earlier_use, balance.late = ZERO, None
    if late:  # A capacity pays after every top-up with a date, so it repays only lasting ones.
        late_use.repay(subscription, balance, late, LATEST - LATEST.resolution)
    return Turnover(forfeited=max(ZERO, -change), given=max(ZERO, change))


def switch_limits(
    subscription: Subscription, purchase: Purchase, cause: Cause, now: datetime
) -> None:
    """In the middle of a period. What was used stays used, even if the balance cannot show it."""
    limits = open_balances(subscription, purchase)
    for key, balance in subscription.balances.items():
        if balance.in_plan or key in limits:  # One that was lost before has only adjustments.
            switch_limit(subscription, balance, limits.get(key), cause, now)


def switch_limit(
    subscription: Subscription, balance: Balance, limit: Limit | None, cause: Cause, now: datetime
) -> None:
    old_refill = balance.refill
    balance.granted -= allowance.withheld(balance)
    allowance.set_limit(balance, limit)
    if balance.refill != old_refill:
        allowance.join_clock(subscription, balance, now)
    levels.enter(subscription, balance, levels.allowance_of_a_change(subscription, balance))
    balance.granted += allowance.withheld(balance)
    if balance.is_capacity:
        balance.granted, balance.earlier_use = balance.granted + balance.earlier_use, ZERO
    change = balance.quantity - balance.granted
    if balance.has_no_allowance:
        change = -balance.allowance_left
    allowance.resize(subscription, balance, change, cause, now)


def open_balances(subscription: Subscription, purchase: Purchase) -> dict[str, Limit]:
    """Returns the limits that they are to have."""
    limits = purchase.whole_limits
    subscription.entitlement.bought = purchase if purchase.terms.addons else None
    for key in limits:
        if key not in subscription.balances:
            subscription.balances[key] = Balance(subscription.entitlement.id, key)
            subscription.added.append(subscription.balances[key])
    return limits
