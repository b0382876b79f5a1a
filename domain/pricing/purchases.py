"""What one period on some terms costs, and buys."""

from dataclasses import dataclass, field, replace
from decimal import Decimal

from domain.catalog.plans import UNLIMITED, Limit, Plan
from domain.catalog.terms import AddonTerms, GivenDiscount, Money, Terms
from domain.errors import NoPrice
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
    addon_limits: dict[str, dict[str, Limit]] = field(default_factory=dict)  # For one of each.

    def __post_init__(self) -> None:
        object.__setattr__(self, "lines", lines_of(self.terms, self.total, self.lines))

    @property
    def has_a_bill(self) -> bool:
        """Not if it is free, or a discount takes all of its price."""
        return self.total is not None and bool(self.total.amount or self.discount is None)

    @property
    def seat_price(self) -> Money | None:
        """Of the plan alone. None if that is free."""
        amount = sum_of(line for line in self.lines if line.kind is LineKind.PLAN)
        if self.total is None or not amount:
            return None
        return Money(amount / self.terms.seats, self.total.currency)

    @property
    def whole_limits(self) -> dict[str, Limit]:
        """For all its seats and add-ons."""
        whole = {key: _times(limit, self.terms.seats) for key, limit in self.limits.items()}
        for addon in self.terms.addons:
            for key, limit in self.addon_limits.get(addon.key, {}).items():
                more = _times(limit, addon.quantity)
                whole[key] = _added(whole[key], more) if key in whole else more
        return whole


def purchase_of(terms: Terms, plan: Plan) -> Purchase:
    """The one function that prices a period."""
    price = terms.price or plan.price_in(terms.listed_in)
    if plan.price and not price:
        raise NoPrice(f"The plan {plan.name!r}", terms.listed_in)
    # The catalog may have dropped one after the subscription ended. Nobody pays for that.
    addons = [each for each in terms.addons if each.key in plan.addons]
    limits = {each.key: plan.addons[each.key].limits for each in addons}
    lines = (
        _plan_line(terms, plan.name, price.amount * terms.seats if price else Decimal(0)),
        *(_addon_line(each, plan) for each in addons),
    )
    return _totalled(Purchase(terms, plan.term, plan.limits, addon_limits=limits), lines, price)


def at_other_prices(
    purchase: Purchase, seat_price: Money | None, addons: tuple[AddonTerms, ...] = ()
) -> Purchase:
    """The same things for another price of a seat, and of each add-on that is among `addons`."""
    terms, prices = purchase.terms, {each.key: each.price for each in addons}
    names = (line.description for line in purchase.lines if line.kind is LineKind.PLAN)
    amount = seat_price.amount * terms.seats if seat_price else Decimal(0)
    lines = [_plan_line(terms, next(names, terms.plan_key), amount)]
    for line in purchase.lines:
        if line.kind is LineKind.ADDON:
            price = prices.get(line.key or "")
            lines.append(replace(line, amount=price.amount * line.quantity) if price else line)
    return _totalled(purchase, tuple(lines), seat_price or next(iter(prices.values()), None))


def _totalled(purchase: Purchase, lines: Lines, price: Money | None) -> Purchase:
    """In the currency of `price`, or else of the add-ons. What is free has no line."""
    lines = tuple(line for line in lines if line.amount)
    if not lines:
        return replace(purchase, total=None) if purchase.total else purchase
    currency = (price or purchase.terms.addons[0].price).currency
    return replace(purchase, total=Money(sum_of(lines), currency), lines=lines)


def lines_of(terms: Terms, total: Money | None, lines: Lines | None) -> Lines:
    """They always sum to the total. What an earlier release stored without lines reads as one."""
    if total is None:
        return ()
    return summing_to(total.amount, lines or (_plan_line(terms, terms.plan_key, total.amount),))


def _plan_line(terms: Terms, name: str, amount: Decimal) -> Line:
    return Line(LineKind.PLAN, terms.plan_key, name, terms.seats, amount)


def _addon_line(addon: AddonTerms, plan: Plan) -> Line:
    name = plan.addons[addon.key].name
    return Line(
        LineKind.ADDON, addon.key, name, addon.quantity, addon.price.amount * addon.quantity
    )


def _times(limit: Limit, count: int) -> Limit:
    if count == 1 or limit.is_unlimited:
        return limit
    amounts = {"quantity": limit.amount * count, "carry_over": limit.carry_over * count}
    return limit.model_copy(update=amounts)


def _added(limit: Limit, more: Limit) -> Limit:
    """It refills as the first does."""
    if limit.is_unlimited or more.is_unlimited:
        return Limit(quantity=UNLIMITED)
    carry_over = Decimal(0) if limit.is_capacity else limit.carry_over + more.carry_over
    amounts = {"quantity": limit.amount + more.amount, "carry_over": carry_over}
    return limit.model_copy(update=amounts | {"low": limit.low or more.low})
