"""Amounts in the units that Stripe counts in, which are not always those of ISO 4217."""

from decimal import Decimal

_WHOLE_UNITS = (
    *("BIF", "CLP", "DJF", "GNF", "JPY", "KMF", "KRW", "MGA"),
    *("PYG", "RWF", "VND", "VUV", "XAF", "XOF", "XPF"),
)
# The decimal places that Stripe counts in, and how many of them it lets be other than zero.
_PLACES = {
    **dict.fromkeys(_WHOLE_UNITS, (0, 0)),
    **dict.fromkeys(("BHD", "JOD", "KWD", "OMR", "TND"), (3, 2)),
    **dict.fromkeys(("ISK", "UGX"), (2, 0)),
}
_USUAL_PLACES = (2, 2)

# The least that Stripe charges, for an account that is paid out in that currency.
MINIMUMS = {
    currency: Decimal(amount)
    for amount, currencies in {
        "0.30": "GBP",
        "0.50": "AUD BRL CAD CHF EUR INR NZD SGD USD",
        "2.00": "AED MYR PLN RON",
        "2.50": "DKK",
        "3.00": "NOK SEK",
        "4.00": "HKD",
        "10.00": "MXN THB",
        "15.00": "CZK",
        "50": "JPY",
        "175.00": "HUF",
    }.items()
    for currency in currencies.split()
}


def to_minor_units(amount: Decimal, currency: str) -> int | None:
    """None if it does not convert exactly."""
    counted, usable = _PLACES.get(currency.upper(), _USUAL_PLACES)
    return int(amount.scaleb(counted)) if amount == round(amount, usable) else None


def from_minor_units(units: int, currency: str) -> Decimal:
    counted, _ = _PLACES.get(currency.upper(), _USUAL_PLACES)
    return Decimal(units).scaleb(-counted)
