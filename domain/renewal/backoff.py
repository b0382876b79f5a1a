"""What a failure leaves behind: its record, and the time of the next attempt."""

from dataclasses import replace
from datetime import datetime, timedelta

from pydantic import ValidationError

from domain.catalog.plans import Policy
from domain.errors import NoPrice
from domain.model.facts import Outage, Setback
from domain.model.job import Job
from domain.model.outcomes import Failure, FailureCode, Outcome, Result
from domain.model.records import Attempt
from domain.model.states import ChargeState, EventType, FailureKind, OperationStatus
from domain.model.subscription import Event, Subscription
from domain.renewal import dunning, schedule
from domain.renewal.statements import close_unpaid, follow_operation


def outage_wait(policy: Policy, outages: int, luck: float) -> timedelta:
    """Between half and all of a wait that doubles with each outage."""
    doubled = policy.outage_first_wait.total_seconds() * 2.0 ** min(outages - 1, 64)
    ceiling = min(doubled, policy.outage_longest_wait.total_seconds())
    return timedelta(seconds=ceiling * (1 + luck) / 2)


def pending_wait(policy: Policy, waited: timedelta) -> timedelta:
    """A bank transfer can be pending for days, so ask less often as time passes."""
    return min(max(waited / 4, policy.outage_first_wait), policy.outage_longest_wait)


def _cap_wait(waited: timedelta) -> timedelta:
    """The merchant's cap is weekly, and a debit that fails can cost a fee."""
    return min(max(waited / 4, timedelta(days=1)), timedelta(days=7))


def fail(
    subscription: Subscription,
    job: Job,
    failure: Failure,
    now: datetime,
    luck: float,
    *,
    asked_to_pay: bool = False,
) -> Outcome:
    operation, was_priced = job.operation, _is_priced(subscription, job)
    if failure.is_our_limit:
        # The key is spent, through no fault of the customer's. Only a renewal is tried again.
        kind = FailureKind.DEFECT if operation.outside else FailureKind.OUTAGE
        failure = replace(failure, kind=kind)
        close_unpaid(subscription, job, ChargeState.VOID, failure.code, now)
        operation.outage = None
    elif failure.unsent and failure.kind is not FailureKind.DECLINE:
        close_unpaid(subscription, job, ChargeState.UNSENT, failure.code, now)
    match failure.kind:
        case FailureKind.DECLINE:
            not_before = dunning.decline(subscription, job, failure, now)
        case FailureKind.OUTAGE if operation.is_open and failure.is_our_limit:
            assert job.statement is not None
            not_before = now + _cap_wait(now - job.statement.created_at)
        case FailureKind.OUTAGE if operation.is_open:
            not_before = _back_off(subscription, job, failure, now, luck)
        case _ if subscription.follows_a_payment(job):  # Not even a defect ends the asking.
            not_before = _back_off(subscription, job, failure, now, luck)
        case _:
            not_before = None
    declined = failure.kind is FailureKind.DECLINE
    operation.setback = Setback(now, not_before, declined, was_priced, asked_to_pay)
    if operation.is_open:
        operation.status = OperationStatus.FAILED
    follow_operation(job, now)
    operation.lease_until = None
    operation.failure_kind = failure.kind
    operation.failure_code = failure.code
    operation.failure_message = failure.message
    schedule.derive(subscription, now)  # The attempt's record names the next one.
    subscription.added.append(
        Attempt(
            operation.id,
            operation.attempt_count,
            now,
            operation.requested_by,
            failure.kind,
            failure.code,
            failure.message,
            operation.run_at,
        )
    )
    if declined:
        operation.outage = None
        operation.close_request()
    if operation.outside is None:  # Any other tells only how it ends.
        subscription.events.append(
            Event(EventType.RENEWAL_FAILED, operation, charge=subscription.charge)
        )
    return Outcome(Result.FAILED, operation.id, operation, subscription.entitlement)


def _is_priced(subscription: Subscription, job: Job) -> bool:
    """`Operation.priced` follows the catalog only at the next save."""
    try:
        return subscription.purchase_for(job).total is not None and not job.is_paid_ahead
    except (ValidationError, NoPrice):  # Its failure must still be saved.
        return job.operation.priced


def _back_off(
    subscription: Subscription, job: Job, failure: Failure, now: datetime, luck: float
) -> datetime | None:
    operation = job.operation
    earliest, outage = now + (failure.retry_after or timedelta(0)), operation.outage or Outage(0)
    if outage.backoff_until is not None and now < outage.backoff_until:
        return max(outage.backoff_until, earliest)  # An operator tried ahead of the schedule.

    policy, attempts = job.policy, outage.attempts + 1
    if attempts >= policy.outage_attempts and not subscription.follows_a_payment(job):
        operation.outage = Outage(attempts)
        return None
    # It has waited out a lease already, so only a repeat backs off.
    is_first_loss = (
        failure.code == FailureCode.WORKER_LOST and operation.failure_code != failure.code
    )
    wait = timedelta(0) if is_first_loss else outage_wait(policy, attempts, luck)
    operation.outage = Outage(attempts, max(now + wait, earliest))
    return operation.outage.backoff_until
