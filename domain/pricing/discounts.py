"""A discount comes off last, so every other price rule works on the full price."""

from dataclasses import replace
from fractions import Fraction

from domain.calendar import is_same_term
from domain.catalog.currencies import rounded_down
from domain.catalog.terms import GivenDiscount, Money
from domain.pricing.lines import Line, LineKind, sum_of
from domain.pricing.purchases import Purchase


def covers(discount: GivenDiscount, plan_key: str, term: str) -> bool:
    is_listed = discount.plans is None or plan_key in discount.plans
    return is_listed and is_same_term(term, discount.term)


def discounted(purchase: Purchase, discount: GivenDiscount | None) -> Purchase:
    """With this discount in place of any other, if it is for these terms."""
    full = undiscounted(purchase)
    if not (full.total and discount and covers(discount, full.terms.plan_key, full.term)):
        return full
    price, currency = full.total.amount, full.total.currency
    rest = rounded_down(Fraction(price) * (100 - Fraction(discount.percent)) / 100, currency)
    line = Line(LineKind.DISCOUNT, discount.key, discount.name, 1, rest - price)
    return replace(full, total=Money(rest, currency), lines=(*full.lines, line), discount=discount)


def undiscounted(purchase: Purchase) -> Purchase:
    if purchase.discount is None or purchase.total is None:
        return purchase
    lines = tuple(line for line in purchase.lines if line.kind is not LineKind.DISCOUNT)
    total = Money(sum_of(lines), purchase.total.currency)
    return replace(purchase, total=total, lines=lines, discount=None)
