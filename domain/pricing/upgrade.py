"""What an upgrade costs: the new terms, less what is left of the old ones."""

from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from domain.calendar import is_same_term
from domain.catalog.currencies import rounded_down
from domain.catalog.terms import Money, Terms
from domain.pricing.bills import Itemized
from domain.pricing.lines import Line, LineKind, summing_to
from domain.pricing.purchases import Purchase, at_other_prices


def upgrade_bill(
    new: Purchase, old: Terms, old_price: Decimal, share_left: Fraction, starts_a_period: bool
) -> Itemized:
    """Both prices are for a whole period. On the same term, the bill is never below zero."""
    assert new.total is not None
    currency = new.total.currency
    share_bought = Fraction(1) if starts_a_period else share_left
    credited = old_price if starts_a_period else min(old_price, new.total.amount)
    bought, unused = Fraction(new.total.amount) * share_bought, Fraction(credited) * share_left
    total = rounded_down(bought - unused, currency)
    lines = [
        replace(line, amount=rounded_down(Fraction(line.amount) * share_bought, currency))
        for line in new.lines
    ]
    if credit := rounded_down(bought, currency) - total:  # So a whole period shows its price.
        lines.append(Line(LineKind.UNUSED, old.plan_key, "Unused time", old.seats, -credit))
    return Itemized(summing_to(total, tuple(lines)), Money(total, currency))


def at_prices_of(sold: Purchase, purchase: Purchase) -> Purchase:
    """More or less of what a period was sold as, whatever the catalog has done since."""
    if sold.total is None or purchase.terms.plan_key != sold.terms.plan_key:
        return purchase
    had = dict(sold.terms.addon_quantities)
    added = (each for each in purchase.terms.addons if each.key not in had)
    if any(each.price.currency != sold.total.currency for each in added):
        return purchase
    return at_other_prices(purchase, sold.seat_price, sold.terms.addons)


def worth_in(sold: Purchase, purchase: Purchase) -> Decimal:
    """At the prices of that period where it has them. Zero if the two cannot be compared."""
    total = at_prices_of(sold, purchase).total
    if total is None or sold.total is None or total.currency != sold.total.currency:
        return Decimal(0)
    is_as_sold = purchase.terms.plan_key == sold.terms.plan_key
    return total.amount if is_as_sold or is_same_term(purchase.term, sold.term) else Decimal(0)
