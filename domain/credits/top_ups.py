"""Top-ups: the lots that outlive a renewal. An `expires_at` of None means the lasting one."""

from bisect import bisect_left, insort
from datetime import datetime
from decimal import Decimal
from operator import attrgetter

from domain.model.credits import Balance, Lot
from domain.model.records import new_id
from domain.model.subscription import ZERO, Subscription

_LAPSE = attrgetter("expires_at")


def every_lot(subscription: Subscription, balance: Balance) -> list[Lot]:
    lots = subscription.lots.get(balance.key, [])
    if later := subscription.later_lots.pop(balance.key, None):
        lots += later.read(None)
        lots.sort(key=_LAPSE)
    return lots


def first_lots(subscription: Subscription, balance: Balance, quantity: Decimal) -> list[Lot]:
    """At least those that could pay for `quantity`."""
    lots, later = subscription.lots.get(balance.key, []), subscription.later_lots.get(balance.key)
    if later and sum(lot.remaining for lot in lots if lot.expires_at <= later.after) < quantity:
        return every_lot(subscription, balance)
    return lots


def remaining(subscription: Subscription, balance: Balance, expires_at: datetime | None) -> Decimal:
    if expires_at is None:
        return balance.lasting_left
    _, lot = _find(subscription, balance, expires_at)
    return lot.remaining if lot else ZERO


def add(
    subscription: Subscription, balance: Balance, expires_at: datetime | None, quantity: Decimal
) -> None:
    """A negative quantity takes. Spent lots are never loaded, so a new one takes their place."""
    if expires_at is None:
        balance.lasting_left += quantity
        return
    lots = subscription.lots.setdefault(balance.key, [])
    position, lot = _find(subscription, balance, expires_at)
    if lot is None:
        lot = Lot(new_id(), balance.entitlement_id, balance.key, expires_at, ZERO)
        lots.insert(position, lot)
        subscription.added.append(lot)
    lot.remaining += quantity
    if not lot.remaining:
        del lots[position]
        later = subscription.later_lots.get(balance.key)
        if later and later.after == expires_at:  # Or the next to lapse would not be known.
            every_lot(subscription, balance)


def _find(
    subscription: Subscription, balance: Balance, expires_at: datetime
) -> tuple[int, Lot | None]:
    lots, later = subscription.lots.get(balance.key, []), subscription.later_lots.get(balance.key)
    if later and later.after < expires_at:
        for lot in later.read(expires_at):
            insort(lots, lot, key=_LAPSE)
    position = bisect_left(lots, expires_at, key=_LAPSE)
    is_there = position < len(lots) and lots[position].expires_at == expires_at
    return position, lots[position] if is_there else None
