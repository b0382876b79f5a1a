"""What the renewal command will do, found by running it on a copy with every bill paid."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from domain import renewal
from domain.outcomes import Claim, Moment, Outcome, Paid, Result
from domain.states import OperationStatus
from domain.subscription import Subscription


@dataclass(frozen=True, slots=True)
class Expected:
    at: datetime
    amount: Decimal
    currency: str | None


def expected_renewals(
    subscription: Subscription, now: datetime, until: datetime
) -> Iterator[Expected]:
    """Changes `subscription`, which must not be saved afterwards."""
    while (operation := subscription.open_operation) and not operation.held:
        running = operation.status is OperationStatus.PROCESSING
        at = now if running else operation.run_at and max(operation.run_at, now)
        dropped = operation.status is OperationStatus.FAILED and subscription.expiry() is not None
        if at is None or at > until or dropped:
            return
        moment = Moment(at, lease_until=at, can_bill=True, luck=0)
        step: Outcome | Claim = Claim(operation.id, operation.fence, bill=None)
        if not running:
            step = renewal.begin(subscription, operation.id, moment)
        billed = None
        while isinstance(step, Claim):
            billed = subscription.unanswered_statement
            step = renewal.settle(subscription, step, Paid() if billed else None, moment)
        subscription.added.clear()
        subscription.events.clear()
        if step.result is Result.COMPLETED and billed:
            yield Expected(at, billed.amount, billed.currency)
        elif step.result is Result.COMPLETED:
            yield Expected(at, Decimal(0), None)
