"""What a failure leaves behind: its record, and the time of the next attempt."""

from datetime import datetime, timedelta

from domain.catalog import Policy
from domain.outcomes import Failure, FailureCode, Outcome, Result
from domain.records import Attempt, Operation
from domain.states import (
    EntitlementStatus,
    EventType,
    FailureKind,
    OperationStatus,
    StatementStatus,
)
from domain.subscription import Subscription


def outage_wait(policy: Policy, outages: int, luck: float) -> timedelta:
    """Between half and all of a wait that doubles with each outage."""
    doubled = policy.outage_first_wait.total_seconds() * 2.0 ** min(outages - 1, 64)
    ceiling = min(doubled, policy.outage_longest_wait.total_seconds())
    return timedelta(seconds=ceiling * (1 + luck) / 2)


def pending_wait(policy: Policy, waited: timedelta) -> timedelta:
    """A bank transfer can be pending for days, so ask less often as time passes."""
    return min(max(waited / 4, policy.outage_first_wait), policy.outage_longest_wait)


def fail(
    subscription: Subscription, operation: Operation, failure: Failure, now: datetime, luck: float
) -> Outcome:
    statement = subscription.statement
    if statement and failure.kind is FailureKind.DECLINE:
        statement.unanswered = False
    if operation.is_open:
        if failure.kind is FailureKind.DECLINE:
            _start_grace(subscription, now)
        operation.status = OperationStatus.FAILED
        operation.run_at = _next_attempt(subscription, operation, failure, now, luck)
    if statement:
        over = not operation.is_open and not statement.unanswered
        statement.move(StatementStatus.CANCELLED if over else StatementStatus.ERROR, now)
    operation.lease_until = operation.automatic_retry_at = None
    operation.failure_kind = failure.kind
    operation.failure_code = failure.code
    operation.failure_message = failure.message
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
    if failure.kind is FailureKind.DECLINE:
        operation.requested_by, operation.backdated = None, False  # The request has its answer.
    subscription.events.append((EventType.RENEWAL_FAILED, operation))
    return Outcome(Result.FAILED, operation.id, operation, subscription.entitlement)


def _start_grace(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    if entitlement.grace_ends_at is None:
        entitlement.grace_ends_at = now + subscription.operation_policy.grace
    if entitlement.status is EntitlementStatus.ACTIVE:
        entitlement.status = EntitlementStatus.PAST_DUE


def _next_attempt(
    subscription: Subscription, operation: Operation, failure: Failure, now: datetime, luck: float
) -> datetime | None:
    if failure.kind is FailureKind.DEFECT or not failure.retryable:
        return None
    earliest = now + (failure.retry_after or timedelta(0))
    # A decline that ends a run of outages answers the automatic attempt, whoever asked.
    ends_outage = failure.kind is FailureKind.DECLINE and operation.outages > 0
    if operation.automatic_retry_at is not None and not ends_outage:
        return max(operation.automatic_retry_at, earliest)

    policy = subscription.operation_policy
    if failure.kind is FailureKind.DECLINE:
        operation.declines += 1
        operation.outages = 0
        expired = subscription.entitlement.status is EntitlementStatus.EXPIRED
        if expired or operation.declines > len(policy.decline_waits):
            return None
        return max(now + policy.decline_waits[operation.declines - 1], earliest)

    operation.outages += 1
    if operation.outages >= policy.outage_attempts:
        return None
    if failure.code == FailureCode.WORKER_LOST != operation.failure_code:
        return now  # It has waited out a lease already. Only a repeat backs off.
    return max(now + outage_wait(policy, operation.outages, luck), earliest)
