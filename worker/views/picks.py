"""What a customer has picked from the price list, in an operator's words."""

from domain.catalog.terms import GivenDiscount, Terms
from domain.model.records import Entitlement


def picks_in_words(entitlement: Entitlement) -> dict[str, str | None]:
    return {
        "Chosen currency": entitlement.currency,
        "Add-ons": addons_in_words(entitlement.terms),
        "Discount": _discount(entitlement.discount) if entitlement.discount else None,
        "Pays by": "invoice" if entitlement.pays_by_invoice else None,
    }


def addons_in_words(terms: Terms) -> str | None:
    words = (
        f"{each.key}={each.quantity} at {each.price.amount:,f} {each.price.currency} each"
        for each in terms.addons
    )
    return ", ".join(words) or None


def _discount(given: GivenDiscount) -> str:
    left = "without end" if given.periods_left is None else f"periods left: {given.periods_left}"
    return f"{given.name} ({given.percent.normalize():f}% off, {left})"
