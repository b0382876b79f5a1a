"""Judge a row's own price by the plan's: no header tells reliably whether it counts in cents."""

from decimal import Decimal

from domain.catalog.currencies import padded
from domain.commands.import_row import Move
from tasks.importing.rows import Arrival, Remark

# One unit of each is worth about the same, so their prices can be compared roughly.
_ALIKE = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
_ODD = 5
_LIKE_CENTS = 20  # Well below 100, since a price in cents may also be a reduced one.
_NEAR_100 = (50, 200)


def price_remark(row: Arrival, move: Move) -> Remark | None:
    own, listed = move.grant.price, move.offer.plan.price_in(move.grant.picks.currency)
    if not (own and listed and own.amount and listed.amount):
        return None
    if own.currency != listed.currency and not {own.currency, listed.currency} <= _ALIKE:
        return None
    times = own.amount / listed.amount
    if 1 / Decimal(_ODD) < times < _ODD:
        return None
    ratio = f"{times:,.0f} times" if times > 1 else f"1/{1 / times:,.0f} of"
    found = (
        f"{padded(own.amount, own.currency):f} {own.currency} is about {ratio} the price of plan "
        f"{move.offer.plan_key!r}, {padded(listed.amount, listed.currency):f} {listed.currency}"
    )
    has_cents = padded(Decimal(1), own.currency).as_tuple().exponent != 0
    least, most = _NEAR_100
    is_like_cents = least <= times <= most or (row.written_as == "whole" and times >= _LIKE_CENTS)
    if has_cents and is_like_cents and row.written_as in ("whole", "decimal"):
        message = f"{found}; pass --amounts cents, or --amounts units if that is the price"
        return Remark(row.line, "Amount", message, flags=(("--amounts", "cents"),))
    if row.written_as == "cents" and least <= 1 / times <= most:
        message = f"{found}; pass --amounts units, or --amounts cents if that is the price"
        return Remark(row.line, "Amount", message, flags=(("--amounts", "units"),))
    return Remark(row.line, "Amount", found, is_error=False)
