"""What packs of credits cost."""

from domain.catalog.plans import Pack
from domain.catalog.terms import Money
from domain.errors import Conflict
from domain.pricing.bills import Itemized
from domain.pricing.lines import Line, LineKind


def pack_bill(key: str, pack: Pack, count: int, currency: str | None) -> Itemized:
    price = pack.price_in(currency)
    if price is None:
        message = f"The pack {key!r} has no price in {currency}."
        raise Conflict("no_price_in_currency", message, "Pack")
    line = Line(LineKind.PACK, key, pack.name, count, price.amount * count)
    return Itemized((line,), Money(line.amount, price.currency))
