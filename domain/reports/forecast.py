"""What the renewal command will do, found by running it on a copy with every bill paid."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from decimal import Decimal
from operator import itemgetter

from domain import renewal
from domain.model.documents import sent_lines
from domain.model.job import Job
from domain.model.outcomes import Answer, Bill, Claim, Moment, Outcome, Paid, Result, Withdrawn
from domain.model.records import Charge
from domain.model.states import GatewayKind
from domain.model.subscription import Subscription
from domain.pricing.lines import Lines
from domain.renewal import notices, timeline
from domain.renewal.completion import complete_paid
from domain.renewal.statements import record_paid

_FOR_EVER = datetime.max.replace(tzinfo=UTC)


@dataclass(frozen=True, slots=True)
class Expected:
    at: datetime
    plan_key: str
    seats: int
    amount: Decimal  # 0 if it is free, or paid ahead.
    currency: str | None
    is_outside: bool = field(default=False, compare=False)
    lines: Lines = field(default=(), compare=False)  # They sum to `amount`.


def next_renewal(subscription: Subscription, now: datetime) -> Expected | None:
    """None if none will come unless somebody acts. One that is late keeps its date."""
    entitlement = subscription.entitlement
    if subscription.open_operation is None or entitlement.is_suspended:
        return None
    scratch = subscription.copy()
    try:
        if scratch.upgrade:  # Nothing changes until it is paid.
            scratch.upgrade = None
            timeline.conclude(scratch, now)
        coming = (it for it in expected_renewals(scratch, now, _FOR_EVER) if not it.is_outside)
        expected = next(coming, None)
        if invoice := subscription.invoice:
            return expected and replace(expected, at=invoice.created_at)
        if entitlement.paused and (charge := _only_asked_about(subscription)):
            # That bill is called off if it can be, or else paid. The next comes after the pause.
            return expected if charge.gateway.can_withdraw else next(coming, None)
    except timeline.UNREADABLE:
        return None
    return expected and replace(expected, at=subscription.next_attempt_at or expected.at)


def _only_asked_about(subscription: Subscription) -> Charge | None:
    """Its next attempt is a question to billing, and starts no payment."""
    job = subscription.renewal
    return job.charge if job and subscription.follows_a_payment(job) else None


def expected_renewals(
    subscription: Subscription, now: datetime, until: datetime
) -> Iterator[Expected]:
    """Changes `subscription`, which must not be saved afterwards."""
    timeline.advance(subscription, now)
    notices.plan(subscription, now)  # After a rise, the scan may not have woken it yet.
    while coming := min(_coming_attempts(subscription, now), key=itemgetter(0), default=None):
        due, job = coming
        operation = job.operation
        if due > until:
            return
        now = timeline.skip_to(subscription, now, due)
        if subscription.job(operation.id) is None:  # An upgrade or a pack has closed meanwhile.
            continue
        purchase, is_paid = subscription.purchase_for(job), job.is_paid_ahead
        bill = subscription.bill_for(job)
        if _attempt(subscription, job, now).result is Result.COMPLETED:
            terms, total = purchase.terms, bill.total if bill else None
            amount, currency = (total.amount, total.currency) if total else (Decimal(0), None)
            owed, is_outside = amount * (not is_paid), operation.outside is not None
            lines = sent_lines(job.charge) if total and job.charge and not is_paid else ()
            yield Expected(now, terms.plan_key, terms.seats, owed, currency, is_outside, lines)


def _coming_attempts(subscription: Subscription, now: datetime) -> Iterator[tuple[datetime, Job]]:
    """A cancelled one still completes if its pending payment clears."""
    for job in (subscription.pack, subscription.upgrade or subscription.renewal):
        if job and (job.operation.is_open or job.payment_is_pending):
            operation = job.operation
            due = operation.run_at if operation.outside else subscription.next_attempt_at
            if due := now if operation.lease_until or job.invoice else due:
                yield due, job


def _attempt(subscription: Subscription, job: Job, now: datetime) -> Outcome:
    operation = job.operation
    gateway = job.charge.gateway if job.charge else GatewayKind.ENDPOINT
    moment = Moment(now, lease_until=now, gateway=gateway, luck=0)
    if operation.lease_until is None:
        step = renewal.begin(subscription, operation.id, moment)
    else:
        under_way = Claim(operation.id, operation.fence, bill=None)
        answer = Paid() if job.unanswered_charge else None
        step = renewal.settle(subscription, under_way, answer, moment)
    while isinstance(step, Claim):
        step = renewal.settle(subscription, step, _hoped_for(step.bill), moment)
    if job.invoice:
        record_paid(subscription, job, None, now)
        step = complete_paid(subscription, job, now)
    timeline.conclude(subscription, now)
    subscription.added.clear()
    subscription.events.clear()
    return step


def _hoped_for(bill: Bill | None) -> Answer | None:
    if bill is None:
        return None
    return Withdrawn() if bill.withdraw else Paid()
