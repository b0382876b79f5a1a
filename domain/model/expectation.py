"""What an open renewal is expected to bill. It is stored, so that lists and sums need no rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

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

    def by_day(self, until: datetime) -> Iterator[tuple[date, int]]:
        """Each UTC day that has any, and how many."""
        done, apart = 0, timedelta(seconds=self.seconds_apart)
        while done < self.count_until(until):
            day = (self.first_at + done * apart).astimezone(UTC).date()
            before, done = done, self.count_until(min(until, datetime.combine(day, time.max, UTC)))
            yield day, done - before


@dataclass(frozen=True, slots=True)
class Expectation:
    # The offer that it was worked out from. It is out of date once that plan has a newer version.
    plan_key: str
    plan_version: int
    total: Money | None = None
    later: tuple[Run, ...] | None = None  # The renewals that follow it, each taken to cost as much.
    exact_until: datetime | None = None  # A sum that looks further needs the forecast.
    is_plain: bool = False  # Nothing is carried, and no end is set that a fall-back could follow.

    def is_exact(self, until: datetime) -> bool:
        return self.exact_until is not None and until <= self.exact_until

    def tells_all(self, now: datetime, until: datetime) -> bool:
        """The forecast would find the same. One that is not exact for `SPAN` may be too late."""
        return self.is_plain and self.is_exact(max(until, now + SPAN))

    def by_day(self, first_at: datetime, until: datetime) -> Iterator[tuple[date, int]]:
        if first_at <= until:
            yield first_at.astimezone(UTC).date(), 1
            for run in self.later or ():
                yield from run.by_day(until)

    def sum_until(self, until: datetime) -> Money | None:
        count = 1 + sum(run.count_until(until) for run in self.later or ())
        return self.total and Money(self.total.amount * count, self.total.currency)
