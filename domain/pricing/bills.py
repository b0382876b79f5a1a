"""What a customer is asked to pay for a purchase."""

from dataclasses import dataclass
from decimal import Decimal

from domain.catalog.terms import Money
from domain.pricing.lines import Line, LineKind, Lines
from domain.pricing.purchases import Purchase


@dataclass(frozen=True, slots=True)
class Itemized:
    lines: Lines
    total: Money


def bill_of(purchase: Purchase, carried: Decimal | None = None) -> Itemized:
    """The one place where a bill is put together. The purchase must have a price."""
    total = purchase.total
    assert total is not None
    if not carried:
        return Itemized(purchase.lines, total)
    line = Line(LineKind.CARRIED, None, "Carried over", 1, carried)
    return Itemized((*purchase.lines, line), Money(total.amount + carried, total.currency))


def carried_line(price: Decimal, waiting: Decimal, least_bill: Decimal) -> Decimal:
    """All that is waiting. If that leaves too little to send, the line brings the bill to 0."""
    return waiting if price + waiting >= least_bill else -price
