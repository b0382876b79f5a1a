"""From what a request picks to terms that have a price: one currency, and the plan's add-ons."""

from collections.abc import Iterable
from dataclasses import replace

from domain.catalog.plans import Plan
from domain.catalog.terms import AddonTerms, Money, Picks, Terms
from domain.errors import Invalid, NoPrice
from domain.pricing.purchases import purchase_of


def check_picks(picks: Picks, own_price: Money | None, plan: Plan) -> None:
    if own_price and picks.currency not in (None, own_price.currency):
        message = f"The price is in {own_price.currency}, but Currency is {picks.currency}."
        raise Invalid("invalid", message, "Currency")
    for key, _ in picks.addons or ():
        if key not in plan.addons:
            known = ", ".join(plan.addons) or "none"
            message = f"The plan {plan.name!r} has no add-on {key!r}. Its add-ons are: {known}."
            raise Invalid("unknown_addon", message, "Addons")


def agreed_price(plan_key: str, currency: str | None, earlier: Iterable[Terms]) -> Money | None:
    """The own price in the first terms on that plan, unless another currency is chosen."""
    price = next((each.price for each in earlier if each.plan_key == plan_key), None)
    return price if price and currency in (None, price.currency) else None


def with_picks(
    terms: Terms,
    picks: Picks,
    plan: Plan,
    earlier: Iterable[Terms] = (),
    promised_in: str | None = None,
) -> Terms:
    """An add-on keeps its price from `earlier` terms. One that the plan lacks is dropped."""
    chosen = picks.currency or terms.currency
    if terms.price and chosen not in (None, terms.price.currency):
        raise NoPrice(f"An agreement in {terms.price.currency}", chosen)
    on_the_plan = [each for each in earlier if each.plan_key == terms.plan_key]
    currency = (
        terms.price.currency
        if terms.price
        else chosen or _usual_currency(plan, on_the_plan, promised_in)
    )
    addons = []
    for key, quantity in sorted(terms.addon_quantities if picks.addons is None else picks.addons):
        if quantity and (addon := plan.addons.get(key)):
            currency = currency or addon.price.currency
            price = _kept_price(key, currency, on_the_plan) or addon.price_in(currency)
            if price is None:
                raise NoPrice(f"The add-on {addon.name!r}", currency)
            addons.append(AddonTerms(key, quantity, price))
    picked = replace(terms, currency=chosen, addons=tuple(addons))
    purchase_of(picked, plan)  # It refuses a plan that has no price in that currency.
    return picked


def _usual_currency(plan: Plan, earlier: list[Terms], promised_in: str | None) -> str | None:
    """None for a free plan, on which the first add-on decides."""
    of_addons = earlier[0].listed_in if earlier and not earlier[0].currency else None
    return of_addons or promised_in or (plan.price.currency if plan.price else None)


def _kept_price(key: str, currency: str, earlier: list[Terms]) -> Money | None:
    prices = (each.price for terms in earlier for each in terms.addons if each.key == key)
    return next((price for price in prices if price.currency == currency), None)
