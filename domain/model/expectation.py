"""What an open renewal is expected to bill. It is stored, so that lists and sums need no rule."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from domain.catalog.terms import Money

SPAN = timedelta(days=30)  # How far ahead the sums look.


@dataclass(frozen=True, slots=True)
class Run:
    """Renewals that are evenly spaced."""

    first_at: datetime
    seconds_apart: float
    count: int

    def count_until(self, until: datetime) -> int:
        fitting = (until - self.first_at) // timedelta(seconds=self.seconds_apart) + 1
        return max(0, min(self.count, fitting))


@dataclass(frozen=True, slots=True)
class Expectation:
    # The offer that it was worked out from. It is out of date once that plan has a newer version.
    plan_key: str
    plan_version: int
    total: Money | None = None
    later: tuple[Run, ...] | None = None  # The renewals that follow it, each taken to cost as much.
    exact_until: datetime | None = None  # A sum that looks further needs the forecast.

    def is_exact(self, until: datetime) -> bool:
        return self.exact_until is not None and until <= self.exact_until

    def sum_until(self, until: datetime) -> Money | None:
        count = 1 + sum(run.count_until(until) for run in self.later or ())
        return self.total and Money(self.total.amount * count, self.total.currency)
