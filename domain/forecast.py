"""What the renewal command will do, found by running it on a copy with every bill paid."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from domain import renewal, timeline
from domain.outcomes import Claim, Moment, Outcome, Paid, Result
from domain.records import Operation
from domain.subscription import Subscription


@dataclass(frozen=True, slots=True)
class Expected:
    at: datetime
    plan_key: str
    seats: int
    amount: Decimal
    currency: str | None


def expected_renewals(
    subscription: Subscription, now: datetime, until: datetime
) -> Iterator[Expected]:
    """Changes `subscription`, which must not be saved afterwards."""
    timeline.advance(subscription, now)
    while operation := subscription.open_operation:
        due = now if operation.lease_until else subscription.next_attempt_at
        if due is None or due > until:
            return
        now = max(now, due)
        timeline.advance(subscription, now)
        purchase = subscription.purchase
        if _attempt(subscription, operation, now).result is Result.COMPLETED:
            terms, total = purchase.terms, purchase.total
            amount, currency = (total.amount, total.currency) if total else (Decimal(0), None)
            yield Expected(now, terms.plan_key, terms.seats, amount, currency)


def _attempt(subscription: Subscription, operation: Operation, now: datetime) -> Outcome:
    moment = Moment(now, lease_until=now, can_bill=True, luck=0)
    step: Outcome | Claim = Claim(operation.id, operation.fence, bill=None)
    if operation.lease_until is None:
        step = renewal.begin(subscription, operation.id, moment)
    while isinstance(step, Claim):
        answer = Paid() if subscription.unanswered_charge else None
        step = renewal.settle(subscription, step, answer, moment)
    timeline.conclude(subscription, now)
    subscription.added.clear()
    subscription.events.clear()
    return step
