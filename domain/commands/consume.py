"""Consume: use credits."""

from copy import copy
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.credits import allowance, late_use, spending
from domain.credits.checks import check_change, check_quantity, find_balance
from domain.errors import Conflict
from domain.model.credits import Share, Source
from domain.model.records import LedgerEntry
from domain.model.states import EventType, LedgerOperation
from domain.model.subscription import WITH_ACCESS, Cause, Event, Subscription


def consume(
    subscription: Subscription, cause: Cause, now: datetime, key: str, quantity: Decimal
) -> LedgerEntry:
    check_quantity(quantity)
    state = subscription.effective_state(now)
    if state not in WITH_ACCESS:
        raise Conflict("not_usable", f"The subscription is {state}, so nothing can be consumed.")
    balance = find_balance(subscription, key)
    before = balance.balance
    paid_from: tuple[Share, ...]
    if balance.unlimited:
        # The plan gives just what is used, so the entries still sum to the balance.
        why = replace(cause, reason_code="unlimited", reason_text=None)
        allowance.resize(subscription, balance, quantity, why, now)
        balance.allowance_left -= quantity
        balance.drawn += quantity
        late = late_use.note_use(subscription, balance, now, quantity)
        paid_from = (Share(Source.UNLIMITED, quantity, loan=late.first_at if late else None),)
    else:
        check_change(balance, -quantity)
        paid_from = spending.take(subscription, balance, quantity, now)
    entry = subscription.post(LedgerOperation.CONSUME, cause, now, key, -quantity)
    entry.paid_from = paid_from
    if balance.low and not balance.unlimited and balance.balance < balance.low <= before:
        subscription.events.append(Event(EventType.CREDITS_LOW, balance=copy(balance)))
    return entry
