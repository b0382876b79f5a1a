"""Credits as if an upgrade had never been, less those used since, and not below zero."""

from copy import copy
from dataclasses import fields, replace
from datetime import datetime
from decimal import Decimal

from domain.credits import allowance, clock, spending, top_ups
from domain.model.credits import Balance
from domain.model.states import LedgerOperation
from domain.model.subscription import ZERO, Cause, Subscription

# An upgrade has no part in these, and `balance` follows the ledger.
_UNTOUCHED = ("balance", "lasting_left", "loans", "drawn", "shortfalls")


def remember(subscription: Subscription) -> tuple[Balance, ...]:
    """Just before an upgrade takes effect, to be stored with it."""
    return tuple(copy(balance) for balance in subscription.balances.values())


def put_back(
    subscription: Subscription, remembered: tuple[Balance, ...], cause: Cause, now: datetime
) -> None:
    """Once the subscription has its old terms, periods and end again."""
    earlier = {each.key: each for each in remembered}
    recent_use = {}
    for key, balance in subscription.balances.items():
        before = earlier.get(key) or Balance(balance.entitlement_id, key, in_plan=False)
        drawn = balance.drawn - before.drawn
        # The old limit may have missed refills. Only use of today's allowance outlasts them.
        missed_a_refill = before.refills_at is not None and before.refills_at <= now
        recent_use[key] = max(ZERO, min(drawn, allowance.used(balance)))
        if not missed_a_refill:
            recent_use[key] = ZERO
        _restore(subscription, balance, before, drawn - recent_use[key], cause, now)
    clock.catch_up(subscription, now)
    for key, quantity in recent_use.items():
        balance = subscription.balances[key]
        _charge_use(subscription, balance, quantity, now)
        _post_difference(subscription, balance, cause, now)


def _restore(
    subscription: Subscription,
    balance: Balance,
    before: Balance,
    drawn: Decimal,
    cause: Cause,
    now: datetime,
) -> None:
    lapses_at = allowance.lapses_at(subscription, before)
    set_aside = min(before.extra, top_ups.remaining(subscription, balance, lapses_at))
    if set_aside:
        top_ups.add(subscription, balance, lapses_at, -set_aside)
    restored = replace(before, **{name: getattr(balance, name) for name in _UNTOUCHED})
    for field in fields(Balance):
        setattr(balance, field.name, getattr(restored, field.name))
    use = drawn - set_aside
    if use < 0:  # Top-ups and reversals since then stay.
        balance.allowance_left -= use
        balance.extra -= use
    else:
        _charge_use(subscription, balance, use, now)
    _post_difference(subscription, balance, cause, now)


def _charge_use(subscription: Subscription, balance: Balance, use: Decimal, now: datetime) -> None:
    """The lots pay as they would have. What they cannot pay counts against larger terms."""
    covered = ZERO if balance.unlimited else min(use, _in_lots(subscription, balance))
    balance.granted += use - covered
    if covered:
        late, loans = balance.late, balance.loans
        spending.take(subscription, balance, covered, now)
        balance.late, balance.loans = late, loans  # It is no use of the next period.


def _post_difference(
    subscription: Subscription, balance: Balance, cause: Cause, now: datetime
) -> None:
    if change := _in_lots(subscription, balance) - balance.balance:
        subscription.post(LedgerOperation.ADJUST, cause, now, balance.key, change)


def _in_lots(subscription: Subscription, balance: Balance) -> Decimal:
    dated = sum((lot.remaining for lot in top_ups.every_lot(subscription, balance)), ZERO)
    return balance.allowance_left + balance.lasting_left + dated
