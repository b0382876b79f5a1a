"""The credits of a pack: a top-up that comes with its payment, and goes with its undo."""

from dataclasses import replace
from datetime import datetime

from domain.calendar import Calendar, find_zone, parse_term
from domain.credits import spending, top_ups
from domain.model.facts import PackOrder
from domain.model.particulars import Particulars
from domain.model.states import LedgerOperation
from domain.model.subscription import Cause, Subscription


def give(subscription: Subscription, order: PackOrder, cause: Cause, now: datetime) -> PackOrder:
    """They last from the payment, so that waiting for it costs no day."""
    if order.lasts:
        zone = find_zone(subscription.entitlement.time_zone)
        order = replace(order, expires_at=Calendar(now, parse_term(order.lasts), zone).boundary(1))
    top_ups.add(subscription, subscription.balances[order.limit], order.expires_at, order.credits)
    entry = subscription.post(LedgerOperation.ADJUST, cause, now, order.limit, order.credits)
    entry.particulars = Particulars("pack_bought", until=order.expires_at)
    return order


def take_back(subscription: Subscription, order: PackOrder, cause: Cause, now: datetime) -> None:
    """What was used of them comes out of the other credits, as far as those go."""
    if order.expires_at and order.expires_at <= now:
        return
    balance = subscription.balances[order.limit]
    unused = min(order.credits, top_ups.remaining(subscription, balance, order.expires_at))
    taken = unused if balance.unlimited else min(order.credits, balance.balance)
    if unused:
        top_ups.add(subscription, balance, order.expires_at, -unused)
    if taken > unused:
        spending.take(subscription, balance, taken - unused, now)
    if taken:
        subscription.post(LedgerOperation.ADJUST, cause, now, order.limit, -taken)
