"""Use between a period's end and its late renewal. It is settled as if that had come on time.

The old allowance pays meanwhile, and after it the top-ups, as a loan. The new allowance then bears
the use and repays the loans, as far as it reaches.
"""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import LATEST
from domain.credits import top_ups
from domain.model.credits import Balance, LateUse, Share
from domain.model.subscription import ZERO, Subscription


def note_use(
    subscription: Subscription, balance: Balance, now: datetime, quantity: Decimal
) -> LateUse | None:
    """Returns None if the use is not late."""
    if late := _so_far(subscription, balance, now):
        late = balance.late = replace(late, used=late.used + quantity, last_at=now)
    return late


def note_gift(
    subscription: Subscription, balance: Balance, now: datetime, quantity: Decimal
) -> None:
    if late := _so_far(subscription, balance, now):
        balance.late = replace(late, given=late.given + quantity)


def _so_far(subscription: Subscription, balance: Balance, now: datetime) -> LateUse | None:
    ended_at = subscription.entitlement.ends_at
    if now < ended_at:
        return None
    # If free time has moved the end since, what was late then is not late any more.
    if balance.late and balance.late.ended_at == ended_at:
        return balance.late
    return LateUse(ended_at, now, now)


def drawn_by_the_end(subscription: Subscription) -> tuple[tuple[str, Decimal], ...]:
    """Each limit's `drawn`, as it was when the paid time ended."""
    drawn = []
    for key, balance in subscription.balances.items():
        late = _so_far(subscription, balance, subscription.entitlement.ends_at)
        drawn.append((key, balance.drawn - (late.used if late else ZERO)))
    return tuple(drawn)


def borrow(balance: Balance, shares: list[Share]) -> None:
    owed = {(each.loan, each.expires_at): each for each in balance.loans}
    for share in shares:
        earlier = owed.get((share.loan, share.expires_at))
        total = share.quantity + (earlier.quantity if earlier else ZERO)
        owed[share.loan, share.expires_at] = replace(share, quantity=total)
    balance.loans = tuple(each for each in owed.values() if each.quantity)


def cancel_loan(balance: Balance, share: Share) -> Decimal:
    """Returns how much of the share its top-up still lacks. An allowance has repaid the rest."""
    for each in balance.loans:
        if (each.loan, each.expires_at) == (share.loan, share.expires_at):
            lacking = min(each.quantity, share.quantity)
            borrow(balance, [replace(share, quantity=-lacking)])
            return lacking
    return ZERO


def repay(subscription: Subscription, balance: Balance, late: LateUse, lapses_at: datetime) -> None:
    """From an allowance that lapses then. A top-up that lapses first would have paid anyway."""
    repaid = []
    for share in sorted(balance.loans, key=_lapse, reverse=True):
        quantity = min(share.quantity, balance.allowance_left)
        if quantity and share.loan == late.first_at and _lapse(share) > lapses_at:
            balance.allowance_left -= quantity
            top_ups.add(subscription, balance, share.expires_at, quantity)
            repaid.append(replace(share, quantity=-quantity))
    borrow(balance, repaid)


def repay_in_full(subscription: Subscription, balance: Balance, late: LateUse) -> Decimal:
    """The limit has become unlimited, so no top-up would have paid. Returns the quantity."""
    owed = [share for share in balance.loans if share.loan == late.first_at]
    for share in owed:
        top_ups.add(subscription, balance, share.expires_at, share.quantity)
    borrow(balance, [replace(share, quantity=-share.quantity) for share in owed])
    return sum((share.quantity for share in owed), ZERO)


def _lapse(share: Share) -> datetime:
    return share.expires_at or LATEST
