"""What will renew and bill, by day, plan and currency."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial

from domain.model.expectation import Expectation
from domain.model.states import OperationStatus
from domain.model.subscription import Subscription
from domain.renewal.timeline import UNREADABLE
from domain.reports.forecast import expected_renewals
from persistence.reports import forecast as stored
from persistence.subscriptions import store
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_CHUNK = 1000


@dataclass
class Line:
    day: date
    plan: str
    currency: str | None
    renewals: int = 0
    amount: Decimal = Decimal(0)


@dataclass(frozen=True)
class Forecast:
    lines: list[Line]
    needing_an_operator: int  # Left out: they have failed, or will, with no retry to follow.


@dataclass
class _Tally:
    now: datetime
    until: datetime
    lines: dict[tuple[date, str, str], Line] = field(default_factory=dict)
    stuck: int = 0

    def count(self, expected: Expectation, first_at: datetime) -> None:
        total = expected.total
        amount, currency = (total.amount, total.currency) if total else (Decimal(0), None)
        for day, renewals in expected.by_day(max(first_at, self.now), self.until):
            self._add(day, expected.plan_key, currency, renewals, amount * renewals)

    def follow(self, subscription: Subscription) -> None:
        try:
            for each in expected_renewals(subscription, self.now, self.until):
                renewals = int(not each.is_outside)
                self._add(each.at.date(), each.plan_key, each.currency, renewals, each.amount)
        except UNREADABLE:
            self.stuck += 1
            return
        left = (job.operation for job in subscription.jobs)
        self.stuck += any(it.status is OperationStatus.FAILED and not it.run_at for it in left)

    def _add(
        self, day: date, plan: str, currency: str | None, renewals: int, amount: Decimal
    ) -> None:
        line = self.lines.setdefault((day, plan, currency or ""), Line(day, plan, currency))
        line.renewals += renewals
        line.amount += amount


def forecast(
    services: Services, days: int, on_progress: Callable[[int, int], None] = lambda *_: None
) -> Forecast:
    """`on_progress` is told how many subscriptions are done, and how many there are."""
    now, total = services.transact(lambda work: (work.now, stored.count(work.db)))
    tally = _Tally(now, now + timedelta(days))
    number = done = 0
    while chunk := services.transact(partial(_after, number, now, tally.until)):
        number, regular, others = chunk
        for expected, first_at in regular:
            tally.count(expected, first_at)
        for subscription in others:
            tally.follow(subscription)
        done += len(regular) + len(others)
        on_progress(done, total)
    return Forecast([tally.lines[key] for key in sorted(tally.lines)], tally.stuck)


def _after(
    number: int, now: datetime, until: datetime, work: Work
) -> tuple[int, list[tuple[Expectation, datetime]], list[Subscription]] | None:
    """The next chunk's last number, the expectations that tell all, and the other subscriptions."""
    rows = stored.after(work.db, number, _CHUNK)
    regular, others = [], []
    for row in rows:
        if row.expected and row.run_at and row.expected.tells_all(now, until):
            regular.append((row.expected, row.run_at))
        else:
            others.append(row.entitlement_id)
    return (rows[-1].number, regular, store.load(work.db, others)) if rows else None
