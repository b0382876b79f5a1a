"""The part of an allowance that no change of terms takes back. It lapses with the rest.

It is what adjustments have added where the plan had nothing to give: to a limit that was
overused, lost or unlimited. It stands in for the plan's credits, so it is kept among the loans.
"""

from decimal import Decimal

from domain.credits import late_use
from domain.model.credits import Balance, Share, Source
from domain.model.subscription import ZERO


def left(balance: Balance) -> Decimal:
    return next((each.quantity for each in balance.loans if each.source is Source.ADJUSTMENT), ZERO)


def add(balance: Balance, quantity: Decimal) -> None:
    """A negative quantity takes. The caller moves `allowance_left`, of which this is a part."""
    if quantity:
        late_use.borrow(balance, [Share(Source.ADJUSTMENT, quantity)])


def end(balance: Balance) -> None:
    """What is left becomes an ordinary part of the allowance."""
    if balance.loans:
        add(balance, -left(balance))
