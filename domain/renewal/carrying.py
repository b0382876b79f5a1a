"""Amounts that wait for the next bill in their currency. Above zero, the customer owes them."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.catalog.terms import Money
from domain.model.particulars import Particulars
from domain.model.subscription import Cause, Subscription


def carry(
    subscription: Subscription, amount: Decimal, currency: str, cause: Cause, now: datetime
) -> None:
    """`carried` changes only here, so it equals the sum of its ledger entries."""
    if not amount:
        return
    entitlement = subscription.entitlement
    rest = Money(entitlement.carried_in(currency) + amount, currency)
    others = tuple(each for each in entitlement.carried or () if each.currency != currency)
    entitlement.carried = ((*others, rest) if rest.amount else others) or None
    what = Particulars("carried", amount=Money(amount, currency))
    subscription.note(what, replace(cause, reason_code="carried"), now)
