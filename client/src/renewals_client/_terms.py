"""Comparing the prices of plans whose terms differ in length."""

import re
from decimal import Decimal
from fractions import Fraction

from renewals_client._models import Plan

_MONTH = Fraction("30.436875")  # On average, as the worker reckons it.
_DAYS_IN = {"Y": 12 * _MONTH, "M": _MONTH, "W": Fraction(7), "D": Fraction(1)}
_DAYS_IN_TIME = {"H": Fraction(1, 24), "M": Fraction(1, 1440), "S": Fraction(1, 86400)}


def per_day(price: Decimal, plan: Plan | None) -> Fraction:
    """`price` is for one of the plan's terms."""
    if plan is None:
        return Fraction(0)
    date, _, time = plan.term.partition("T")
    days = sum(
        Fraction(count) * units[unit]
        for part, units in ((date, _DAYS_IN), (time, _DAYS_IN_TIME))
        for count, unit in re.findall(r"([\d.]+)([A-Z])", part)
    )
    return Fraction(price) / days
