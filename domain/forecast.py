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
    # A cancelled renewal still completes if its pending payment clears.
    while (operation := subscription.operation) and (
        operation.is_open or subscription.is_following_a_payment
    ):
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
    if operation.lease_until is None:
        step = renewal.begin(subscription, operation.id, moment)
    else:
        under_way = Claim(operation.id, operation.fence, bill=None)
        answer = Paid() if subscription.unanswered_charge else None
        step = renewal.settle(subscription, under_way, answer, moment)
    while isinstance(step, Claim):
        step = renewal.settle(subscription, step, Paid() if step.bill else None, moment)
    timeline.conclude(subscription, now)
    subscription.added.clear()
    subscription.events.clear()
    return step
