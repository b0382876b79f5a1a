"""What time alone does to credits: top-ups lapse, and limits with their own clock refill."""

from collections.abc import Iterator
from datetime import datetime

from domain.credits import allowance, levels, top_ups
from domain.credits.limits import forfeit
from domain.model.credits import Balance
from domain.model.states import EntitlementStatus, LedgerOperation, SourceType
from domain.model.subscription import SYSTEM_USER, Cause, Subscription


def catch_up(subscription: Subscription, now: datetime) -> None:
    for key, balance in subscription.balances.items():
        if subscription.entitlement.status is EntitlementStatus.REVOKED:
            balance.refills_at = None
        while balance.refills_at and balance.refills_at <= now:
            _refill(subscription, balance, now)
        lots = subscription.lots.get(key)
        while lots and lots[0].expires_at <= now:
            lapsed = lots[0].remaining
            top_ups.add(subscription, balance, lots[0].expires_at, -lapsed)
            cause = _by_the_clock(subscription, "lapsed")
            subscription.post(LedgerOperation.EXPIRE, cause, now, key, -lapsed)


def turning_points(subscription: Subscription) -> Iterator[datetime | None]:
    for key, balance in subscription.balances.items():
        yield balance.refills_at
        yield subscription.next_expiry(key)


def _refill(subscription: Subscription, balance: Balance, now: datetime) -> None:
    ended_at, cause = balance.refills_at, _by_the_clock(subscription, "refilled")
    owed, balance.levels = allowance.still_owed(balance), levels.refilled(balance)
    balance.allowance_since = ended_at
    allowance.set_clock(subscription, balance, balance.refills + 1)
    forfeited, given = allowance.start_anew(subscription, balance, ended_at)
    still_owed = forfeit(subscription, {balance.key: forfeited}, cause, now)
    subscription.post(LedgerOperation.ADJUST, cause, now, balance.key, given)
    forfeit(subscription, still_owed, cause, now)
    allowance.collect(subscription, balance, owed, cause, now)


def _by_the_clock(subscription: Subscription, reason: str) -> Cause:
    """It names no operation, since the open renewal has no part in it."""
    correlation = str(subscription.entitlement.id)
    return Cause(SYSTEM_USER, SourceType.SYSTEM, correlation, reason_code=reason)
