"""What a customer has agreed to. It is passed as one value."""

from dataclasses import dataclass
from decimal import Decimal

MOST_SEATS = 1_000_000  # Times any price or limit, it stays exact in Decimal's 28 digits.


@dataclass(frozen=True, slots=True)
class Money:
    amount: Decimal
    currency: str


@dataclass(frozen=True, slots=True)
class AddonTerms:
    key: str
    quantity: int
    price: Money  # For one, as it was when it was added.


@dataclass(frozen=True, slots=True)
class Terms:
    plan_key: str
    seats: int = 1
    price: Money | None = None  # The customer's own, for one seat, in place of the plan's.
    currency: str | None = None  # As chosen. None is the own price's, or else the plan's.
    addons: tuple[AddonTerms, ...] = ()  # In the order of their keys.

    @property
    def addon_quantities(self) -> tuple[tuple[str, int], ...]:
        return tuple((each.key, each.quantity) for each in self.addons)

    @property
    def listed_in(self) -> str | None:
        """Which of the plan's prices is meant. None is its usual one."""
        of_addons = self.addons[0].price.currency if self.addons and not self.price else None
        return self.currency or of_addons

    def gives_the_same_as(self, other: "Terms") -> bool:
        """Whatever either costs."""
        is_the_same_plan = (self.plan_key, self.seats) == (other.plan_key, other.seats)
        return is_the_same_plan and self.addon_quantities == other.addon_quantities

    def differs_only_in_price_from(self, other: "Terms") -> bool:
        return self.gives_the_same_as(other) and self.currency == other.currency


@dataclass(frozen=True, slots=True)
class Picks:
    """What a request picks from the price list, beside a plan and seats. None stays as it is."""

    currency: str | None = None
    addons: tuple[tuple[str, int], ...] | None = None  # The whole set: each key and its quantity.
    discount: str | None = None


NO_PICKS = Picks()


@dataclass(frozen=True, slots=True)
class GivenDiscount:
    """As the catalog had it when it was given."""

    key: str
    name: str
    percent: Decimal
    term: str  # A move to another ends it,
    plans: tuple[str, ...] | None = None  # as does one to an unlisted plan. None is all.
    periods_left: int | None = None  # Priced ones that have yet to begin. None is without end.
    waits: bool = False  # It came with a change that has not been made, and goes if that does.
    replaces: "GivenDiscount | None" = None  # What then comes back.
