"""Which lots pay for a consume, and how they get it back."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import LATEST, Calendar, find_zone, parse_term
from domain.credits import late_use, top_ups
from domain.model.credits import Balance, Share, Source
from domain.model.subscription import ZERO, Subscription


def take(
    subscription: Subscription, balance: Balance, quantity: Decimal, now: datetime
) -> tuple[Share, ...]:
    """From the lot that lapses first, and so on. The balance must cover the quantity."""
    shares = []
    for lot in _in_order_of_lapse(subscription, balance, quantity, now):
        if paid := min(quantity, lot.quantity):
            shares.append(replace(lot, quantity=paid))
            quantity -= paid
        if not quantity:
            break
    from_allowance = sum(
        (each.quantity for each in shares if each.source is not Source.TOP_UP), ZERO
    )
    balance.allowance_left -= from_allowance
    balance.drawn += from_allowance
    balance.spared -= min(from_allowance, balance.spared)
    late = late_use.note_use(subscription, balance, now, from_allowance)
    if late:
        # Which of them the next limit would have spared is known only at the renewal.
        shares = [
            replace(each, loan=late.first_at) if each.source is Source.TOP_UP else each
            for each in shares
        ]
        late_use.borrow(balance, [each for each in shares if each.loan])
    for share in shares:
        if share.source is Source.TOP_UP:
            top_ups.add(subscription, balance, share.expires_at, -share.quantity)
    return tuple(shares)


def give_back(subscription: Subscription, balance: Balance, share: Share) -> Decimal:
    """To the top-up that paid. Returns the rest, which an allowance paid."""
    to_top_up = ZERO
    if share.source is Source.TOP_UP:
        to_top_up = late_use.cancel_loan(balance, share) if share.loan else share.quantity
    if to_top_up:
        top_ups.add(subscription, balance, share.expires_at, to_top_up)
    return share.quantity - to_top_up


def return_to_its_allowance(
    subscription: Subscription,
    balance: Balance,
    quantity: Decimal,
    used_at: datetime,
    now: datetime,
) -> Decimal:
    """To the allowance that paid at `used_at`. Returns the part that has lapsed with it."""
    kept, since = quantity, balance.allowance_since
    if since and used_at < since and not balance.is_capacity:
        kept = min(quantity, max(ZERO, balance.carry_over - balance.extra))
        balance.extra += kept
    late = balance.late
    add_to_allowance(subscription, balance, kept, now)
    if used_at < subscription.entitlement.ends_at:
        balance.late = late  # It was no use of the next period, which so gets none of it.
    return quantity - kept


def add_to_allowance(
    subscription: Subscription, balance: Balance, quantity: Decimal, now: datetime
) -> None:
    balance.allowance_left += quantity
    balance.drawn -= quantity
    late_use.note_use(subscription, balance, now, -quantity)


def _in_order_of_lapse(
    subscription: Subscription, balance: Balance, quantity: Decimal, now: datetime
) -> Iterator[Share]:
    """Of two that lapse together, the top-up goes first: the allowance may yet carry over."""
    lots = top_ups.first_lots(subscription, balance, quantity)
    lapses_at = _allowance_lapses_at(subscription, balance, now) if lots else LATEST
    for lot in lots:
        if lot.expires_at <= lapses_at:
            yield Share(Source.TOP_UP, lot.remaining, lot.expires_at)
    adjusted = balance.spared if balance.in_plan else balance.allowance_left
    yield Share(Source.ADJUSTMENT, adjusted)
    yield Share(Source.ALLOWANCE, balance.allowance_left - adjusted)
    for lot in lots:
        if lot.expires_at > lapses_at:
            yield Share(Source.TOP_UP, lot.remaining, lot.expires_at)
    yield Share(Source.TOP_UP, balance.lasting_left)


def _allowance_lapses_at(subscription: Subscription, balance: Balance, now: datetime) -> datetime:
    entitlement = subscription.entitlement
    if balance.is_capacity:
        return LATEST
    if now < entitlement.ends_at:
        return balance.refills_at or entitlement.ends_at
    # Late use will come out of the next allowance, so that one's lapse counts.
    interval = parse_term(balance.refill or subscription.period.term)
    calendar = Calendar(entitlement.ends_at, interval, find_zone(entitlement.time_zone))
    return calendar.boundary(calendar.index_at(now) + 1)
