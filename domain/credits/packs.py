"""The credits of a pack: a top-up that comes with its payment, and goes with its undo."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import Calendar, find_zone, parse_term
from domain.credits import spending, top_ups
from domain.model.credits import Balance, Shortfall
from domain.model.facts import PackOrder
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry, new_id
from domain.model.states import LedgerOperation
from domain.model.subscription import ZERO, Cause, Subscription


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
    taken = _take(subscription, balance, order.credits, order.expires_at, cause, now)
    if missing := order.credits - taken:
        shortfall = Shortfall(missing, now, new_id(), order.expires_at)
        balance.shortfalls = (*(balance.shortfalls or ()), shortfall)


def make_up_shortfalls(
    subscription: Subscription,
    balance: Balance,
    consumed: LedgerEntry,
    returned: Decimal,
    cause: Cause,
    now: datetime,
) -> None:
    """A reversal leaves what it would have, had it come before a pack's undo."""
    why, rest = replace(cause, reason_code="pack_undone", reason_text=None), []
    for each in balance.shortfalls or ():
        if each.expires_at and each.expires_at <= now:
            continue
        is_earlier = (consumed.occurred_at, consumed.id) < (each.at, each.id)
        due = min(returned, each.quantity) if is_earlier and returned > 0 else ZERO
        taken = _take(subscription, balance, due, each.expires_at, why, now)
        returned -= taken
        if taken < each.quantity:
            rest.append(replace(each, quantity=each.quantity - taken))
    balance.shortfalls = tuple(rest) or None


def _take(
    subscription: Subscription,
    balance: Balance,
    quantity: Decimal,
    expires_at: datetime | None,
    cause: Cause,
    now: datetime,
) -> Decimal:
    """From the pack's own lot first. Returns how much there was to take."""
    unused = min(quantity, top_ups.remaining(subscription, balance, expires_at))
    taken = unused if balance.unlimited else min(quantity, balance.balance)
    if unused:
        top_ups.add(subscription, balance, expires_at, -unused)
    if taken > unused:
        spending.take(subscription, balance, taken - unused, now)
    if taken:
        subscription.post(LedgerOperation.ADJUST, cause, now, balance.key, -taken)
    return taken
