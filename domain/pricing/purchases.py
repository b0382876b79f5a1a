"""What one period on some terms costs, and buys."""

from dataclasses import dataclass
from decimal import Decimal

from domain.catalog.plans import Limit, Plan
from domain.catalog.terms import GivenDiscount, Money, Terms
from domain.pricing.lines import Line, LineKind, Lines, sum_of, summing_to


@dataclass(frozen=True, slots=True)
class Purchase:
    """Terms with the catalog's part filled in. Once in a statement, it outlives the catalog."""

    terms: Terms
    term: str
    limits: dict[str, Limit]  # For one seat.
    total: Money | None = None  # None if it is free.
    lines: Lines = ()
    discount: GivenDiscount | None = None  # It is off the total already.

    def __post_init__(self) -> None:
        object.__setattr__(self, "lines", lines_of(self.terms, self.total, self.lines))

    @property
    def has_a_bill(self) -> bool:
        """Not if it is free, or a discount takes all of its price."""
        return self.total is not None and bool(self.total.amount or self.discount is None)


def purchase_of(terms: Terms, plan: Plan) -> Purchase:
    """The one function that prices a period."""
    price = terms.price or plan.price
    if not (price and price.amount):
        return Purchase(terms, plan.term, plan.limits)
    lines = (_plan_line(terms, plan.name, price.amount * terms.seats),)
    return Purchase(terms, plan.term, plan.limits, Money(sum_of(lines), price.currency), lines)


def lines_of(terms: Terms, total: Money | None, lines: Lines | None) -> Lines:
    """They always sum to the total. What an earlier release stored without lines reads as one."""
    if total is None:
        return ()
    return summing_to(total.amount, lines or (_plan_line(terms, terms.plan_key, total.amount),))


def _plan_line(terms: Terms, name: str, amount: Decimal) -> Line:
    return Line(LineKind.PLAN, terms.plan_key, name, terms.seats, amount)
