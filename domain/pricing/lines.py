"""The parts of a bill. Its amount is their exact sum."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum


class LineKind(StrEnum):
    PLAN = "plan"  # The price times the seats. On an upgrade, for the time that is left.
    ADDON = "addon"
    PACK = "pack"
    DISCOUNT = "discount"  # Negative.
    UNUSED = "unused"  # Negative: what is left of the old terms, at an upgrade.
    CARRIED = "carried"  # Either sign. It never changes what a period is worth.


@dataclass(frozen=True, slots=True)
class Line:
    kind: LineKind
    key: str | None  # In the catalog.
    description: str
    quantity: int
    amount: Decimal  # For the whole quantity.


Lines = tuple[Line, ...]


def sum_of(lines: Iterable[Line]) -> Decimal:
    return sum((line.amount for line in lines), Decimal(0))


def summing_to(total: Decimal, lines: Lines) -> Lines:
    """The first takes up the difference, such as what rounding the total has left."""
    first, others = lines[0], lines[1:]
    amount = total - sum_of(others)
    return lines if amount == first.amount else (replace(first, amount=amount), *others)
