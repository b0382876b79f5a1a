"""Statuses, flags, counts, amounts and intervals as other systems write them.

Each reader raises ValueError with the fix.
"""

import re
from decimal import Decimal
from functools import lru_cache

from domain.calendar import parse_term
from domain.catalog.currencies import padded
from domain.catalog.numbers import bounded
from domain.commands.import_row import Standing
from domain.errors import Invalid
from worker.files.shapes import simplified

_STATUS_WORDS = {
    Standing.ACTIVE: "active live current paid",
    Standing.TRIAL: "trial trialing trialling intrial ontrial freetrial",
    Standing.LEAVING: "cancelled canceled pendingcancel pendingcancellation nonrenewing "
    "cancelling canceling cancelatperiodend",
    Standing.PAUSING: "pausing",
    Standing.SUSPENDED: "suspended paused onhold",
    Standing.ENDED: "ended expired incompleteexpired deleted inactive churned terminated revoked "
    "switched transferred trash closed completed",
    Standing.PAST_DUE: "pastdue unpaid overdue delinquent dunning indunning failed",
    Standing.PAYMENT_PENDING: "paymentpending incomplete",
    Standing.NOT_BEGUN: "future pending",
}
_STANDINGS = {word: standing for standing, words in _STATUS_WORDS.items() for word in words.split()}
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "nein", "faux", "non", ""), False),
}
_SYMBOLS = {
    "€": ("EUR",),
    "£": ("GBP",),
    "₹": ("INR",),
    "US$": ("USD",),
    "R$": ("BRL",),
    "¥": ("JPY", "CNY"),
    "$": ("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN"),
}
_AMOUNT = re.compile(r"([^\d\s.,+(-]*)\s*([0-9.,][0-9.,'\u2019\s]*?)\s*([^\d\s.,)-]*)")
_LONGEST_AMOUNT = 200  # In characters. That pattern takes time by the square of the length.
_NUMBER = re.compile(r"(\d*|[1-9]\d{0,2}([., ])(?:\d{2,3}\2)*\d{3})(?:(?!\2)([.,])(\d+))?")
_UNITS = {
    **dict.fromkeys(("day", "days", "daily"), (1, "D")),
    **dict.fromkeys(("week", "weeks", "weekly"), (1, "W")),
    **dict.fromkeys(("month", "months", "monthly", "mo"), (1, "M")),
    **dict.fromkeys(("quarter", "quarters", "quarterly"), (3, "M")),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly"), (6, "M")),
    **dict.fromkeys(("year", "years", "yearly", "annual", "annually", "yr"), (1, "Y")),
}
_MOST = 1_000_000
COUNTED_PAYMENTS = re.compile(r"([0-9]{1,4}) of ([0-9]{1,4})")
_WITHOUT_END = " of 9999"  # As Authorize.net writes it.
_HINTS = {
    "active": "active",
    **dict.fromkeys(("former", "ended", "expired"), "ended"),
    **dict.fromkeys(("declined", "overdue", "unpaid"), "past_due"),
}


@lru_cache(maxsize=256)
def standing(status: str) -> Standing | None:
    """None for a word that we do not know."""
    if not status:
        return Standing.ACTIVE
    word = simplified(status)
    if word in ("wccancelled", "wccanceled"):  # WooCommerce says so only once access is over.
        return Standing.ENDED
    return _STANDINGS.get(word.removeprefix("wc"))


def likely_status(status: str) -> str | None:
    """Ours for one like "Former patron". Any other second word may change the meaning."""
    match = re.fullmatch(r"(\w+)( (patron|member|subscriber|customer))?", status.casefold())
    return _HINTS.get(match[1]) if match else None


def needs_a_date(status: str) -> bool:
    """A bare "cancelled" does not say that any paid time is left."""
    return simplified(status) in ("cancelled", "canceled")


def flag(text: str) -> bool:
    if text.casefold() not in _FLAGS:
        raise ValueError(f"{text!r} is neither true nor false")
    return _FLAGS[text.casefold()]


def truth(text: str) -> bool | None:
    """None for an empty cell, and for any text that is no flag."""
    return _FLAGS.get(text.casefold()) if text else None


def is_endless(payments: str) -> bool:
    return payments.endswith(_WITHOUT_END)


def cycles_left(text: str) -> int | None:
    """A count, or the payments so far, like "2 of 3"."""
    if match := COUNTED_PAYMENTS.fullmatch(text):
        return None if is_endless(text) else max(0, int(match[2]) - int(match[1]))
    return count(text, least=0)


def count(text: str, least: int = 1) -> int:
    match = re.fullmatch(r"([0-9]{1,7})(?:[.,]00?)?", text)
    if match is None or not least <= int(match[1]) <= _MOST:
        raise ValueError(f"{text!r} is not a whole number from {least} to {_MOST}")
    return int(match[1])


def currencies(text: str) -> tuple[str, ...]:
    if text in _SYMBOLS:
        return _SYMBOLS[text]
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError(f"{text!r} is not a currency; write it like EUR")
    return (text.upper(),)


@lru_cache(maxsize=4096)
def amount(text: str, known: tuple[str, ...], in_cents: bool) -> tuple[Decimal, tuple[str, ...]]:
    """The amount, and the `known` currencies narrowed by a symbol or code beside it."""
    match = _AMOUNT.fullmatch(text) if len(text) <= _LONGEST_AMOUNT else None
    number = match and _NUMBER.fullmatch(re.sub(r"['\u2019\s]", " ", match[2]))
    if not (match and number):
        raise ValueError(f"{text!r} is not an amount; write it like 1234.50")
    for mark in filter(None, (match[1], match[3])):
        known = tuple(code for code in currencies(mark) if not known or code in known)
        if not known:
            raise ValueError(f"{text!r} is not in the row's currency")
    whole, group, point, fraction = number.groups("")
    smallest = Decimal(1).scaleb(
        int(padded(Decimal(0), (known or ("EUR",))[0]).as_tuple().exponent)
    )
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number[0]):
        if smallest == 1:
            whole, fraction = whole + fraction, ""
        elif not (point == "." and smallest == Decimal("0.001")):
            raise ValueError(f"{text!r} could hold thousands or decimals; write it like 1234.00")
    value = Decimal(bounded(f"{whole.replace(group, '') or 0}.{fraction}"))
    return (value * smallest if in_cents else value), known


@lru_cache(maxsize=256)
def term(interval: str, times: int) -> str:
    match = re.fullmatch(r"(?:every|per)?(\d{0,3})([a-z]+)", simplified(interval))
    if match and match[2] in _UNITS:
        length, unit = _UNITS[match[2]]
        return f"P{length * int(match[1] or 1) * times}{unit}"
    try:
        parse_term(interval)
    except Invalid:
        raise ValueError(f"{interval!r} is not an interval; write it like month or P1M") from None
    if times != 1:
        raise ValueError(f"{interval!r} has its own count, so IntervalCount must be 1")
    return interval
