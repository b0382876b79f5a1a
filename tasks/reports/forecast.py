"""What will renew and bill, by day, plan and currency."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from domain.model.states import OperationStatus
from domain.renewal.timeline import UNREADABLE
from domain.reports.forecast import expected_renewals
from tasks.commands.entitlements import every_subscription
from tasks.runtime.services import Services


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


def forecast(services: Services, days: int) -> Forecast:
    now = services.transact(lambda work: work.now)
    lines: dict[tuple[date, str, str], Line] = {}
    stuck = 0
    for subscription in every_subscription(services):
        try:
            for each in expected_renewals(subscription, now, now + timedelta(days)):
                key = (each.at.date(), each.plan_key, each.currency or "")
                line = lines.setdefault(key, Line(each.at.date(), each.plan_key, each.currency))
                line.renewals += not each.is_outside
                line.amount += each.amount
        except UNREADABLE:
            stuck += 1
            continue
        left = (job.operation for job in subscription.jobs)
        stuck += any(each.status is OperationStatus.FAILED and not each.run_at for each in left)
    return Forecast([lines[key] for key in sorted(lines)], stuck)
