"""A bill outside the schedule that the caller's own checkout has collected."""

from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

from domain.catalog.currencies import padded
from domain.catalog.terms import Money
from domain.errors import Conflict
from domain.model.facts import PackOrder, Upgrade
from domain.model.subscription import ZERO, Subscription
from domain.pricing.lines import summing_to

Outside = TypeVar("Outside", Upgrade, PackOrder)


def as_paid(
    subscription: Subscription,
    bill: Outside,
    paid: Decimal,
    waiting: Decimal,
    earlier_price: Money | None = None,
) -> Outside:
    """It is for what the checkout took, if that is enough at today's price or the earlier one."""
    price, currency = bill.total.amount, bill.total.currency
    lowest, highest = sorted((price, (earlier_price or bill.total).amount))
    carried = max(waiting, min(ZERO, paid - price))  # A credit that it did not need waits.
    kind = "upgrade" if isinstance(bill, Upgrade) else "pack"
    costs = f"The {kind} costs {price + carried:f} {currency}, not {paid:f}."
    if paid <= 0 or paid < lowest + carried:
        raise Conflict("amount_too_low", costs, "Amount")
    total = Money(padded(paid - carried, currency), currency)
    if total.amount > highest:
        message = f"{costs} All of it is recorded, so pay the rest back and record that refund."
        subscription.warn("amount_above_bill", message, "Amount")
    return replace(bill, total=total, lines=summing_to(total.amount, bill.lines), carried=carried)
