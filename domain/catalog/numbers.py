"""The bound on every number that comes from outside."""

from decimal import Decimal
from typing import Any, TypeVar

T = TypeVar("T")

MOST_DIGITS = 100
_LARGEST_EXPONENT = 100
BOUND = (
    f"a number has at most {MOST_DIGITS} digits, "
    f"and an exponent from -{_LARGEST_EXPONENT} to {_LARGEST_EXPONENT}"
)


def bounded(given: T) -> T:
    """Call it before any arithmetic: 1e999999999 is short, but takes hours to become an `int`.

    What is no number passes, for its reader to refuse in its own words.
    """
    spelling: Any = given
    try:
        number = Decimal(spelling)
    except (ArithmeticError, TypeError, ValueError):
        return given
    if len(number.as_tuple().digits) > MOST_DIGITS or abs(number.adjusted()) > _LARGEST_EXPONENT:
        raise ValueError(BOUND)
    return given
