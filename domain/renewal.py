"""The renewal command. `begin` finishes a free renewal; a priced one ends in `settle`."""

from datetime import datetime
from typing import assert_never
from uuid import UUID

from domain.backoff import fail, pending_wait
from domain.completion import complete, complete_paid
from domain.coverage import TooFarBehind, next_coverage
from domain.outcomes import (
    Answer,
    Bill,
    Claim,
    Failure,
    FailureCode,
    Moment,
    Outcome,
    Paid,
    Result,
    Undecided,
)
from domain.records import Operation, Statement
from domain.statements import draw_up
from domain.states import FailureKind, OperationStatus, StatementStatus
from domain.subscription import Subscription

# One lost message is any crash. After two, the operation itself may be what kills workers,
# and a transaction that dies counts nothing: so commit the count first, under a lease.
SUSPECT_AFTER = 2

_NOT_CONFIGURED = Failure(
    FailureKind.DEFECT,
    FailureCode.BILLING_NOT_CONFIGURED,
    "The plan has a price, but RENEWALS_BILLING_URL is not set. Set it, then retry.",
)
_WORKER_LOST = Failure(
    FailureKind.OUTAGE,
    FailureCode.WORKER_LOST,
    "The worker did not finish within its lease: it died, froze or lost the database.",
)


def begin(subscription: Subscription, operation_id: UUID, moment: Moment) -> Outcome | Claim:
    operation = subscription.current(operation_id)
    if operation is None:
        return Outcome(Result.SKIPPED, operation_id)
    if not operation.is_due(moment.now):
        operation.queued_until = None  # If the scan's clock is ahead of ours, it tries again.
        return Outcome(Result.SKIPPED, operation_id)
    if not operation.priced and subscription.offer.plan.price is not None:
        operation.priced = True  # The plan has gained a price: move to the billing queue.
        return Outcome(Result.REQUEUED, operation_id)
    operation.attempt_count += 1
    if operation.republished >= SUSPECT_AFTER:
        return _claim(operation, moment, bill=None)
    return _attempt(subscription, operation, moment)


def settle(
    subscription: Subscription, claim: Claim, answer: Answer | None, moment: Moment
) -> Outcome | Claim:
    """Go on with a claim. `answer` is None for a claim that carried no bill."""
    operation = _still_claimed(subscription, claim)
    if operation is None:
        return Outcome(Result.SKIPPED, claim.operation_id)
    statement = subscription.statement
    match answer:
        case None if operation.held or not operation.is_open:
            if statement:
                statement.move(StatementStatus.ERROR, moment.now)
            _release(operation, moment.now)
            return Outcome(Result.SKIPPED, operation.id)
        case None:
            return _attempt(subscription, operation, moment)
        case Failure():
            return fail(subscription, operation, answer, moment.now, moment.luck)
        case Paid():
            assert statement is not None
            return complete_paid(subscription, operation, statement, answer, moment.now)
        case Undecided():
            assert statement is not None
            return _ask_again_later(subscription, operation, statement, answer, moment.now)
        case _:
            assert_never(answer)


def give_up(
    subscription: Subscription,
    operation_id: UUID,
    claim: Claim | None,
    defect: Failure,
    moment: Moment,
) -> Outcome:
    """Record that `begin` (no claim) or `settle` raised an error and was rolled back."""
    if claim is not None:
        operation = _still_claimed(subscription, claim)
    elif (operation := subscription.current(operation_id)) and operation.is_due(moment.now):
        operation.attempt_count += 1
    else:
        operation = None
    if operation is None:
        return Outcome(Result.SKIPPED, operation_id)
    return fail(subscription, operation, defect, moment.now, moment.luck)


def abandon(subscription: Subscription, operation: Operation, moment: Moment) -> Outcome:
    """Take back a claim whose lease has run out."""
    return fail(subscription, operation, _WORKER_LOST, moment.now, moment.luck)


def _attempt(subscription: Subscription, operation: Operation, moment: Moment) -> Outcome | Claim:
    now, price = moment.now, subscription.offer.plan.price
    # An open question is asked again in the same words, whatever has changed since.
    statement = subscription.unanswered_statement
    if (statement or price) and not moment.can_bill:
        return fail(subscription, operation, _NOT_CONFIGURED, now, moment.luck)
    if statement is None:
        coverage = next_coverage(subscription, operation, now)
        if isinstance(coverage, TooFarBehind):
            message = f"{coverage.periods} periods are due. Retry to renew them all, or cancel."
            stop = Failure(FailureKind.DEFECT, FailureCode.TOO_FAR_BEHIND, message)
            return fail(subscription, operation, stop, now, moment.luck)
        if price is None:
            operation.priced = False
            if subscription.statement:  # Declined, and the plan has become free since.
                subscription.statement.move(StatementStatus.CANCELLED, now)
            return complete(subscription, operation, coverage, now)
        statement = draw_up(subscription, operation, coverage, price, now)
    statement.unanswered = True
    statement.move(StatementStatus.QUEUED, now)
    return _claim(operation, moment, Bill(statement.idempotency_key, statement.body))


def _claim(operation: Operation, moment: Moment, bill: Bill | None) -> Claim:
    operation.status = OperationStatus.PROCESSING
    operation.run_at = None
    operation.lease_until = moment.lease_until
    operation.fence += 1
    return Claim(operation.id, operation.fence, bill)


def _still_claimed(subscription: Subscription, claim: Claim) -> Operation | None:
    operation = subscription.current(claim.operation_id)
    if operation and operation.lease_until is not None and operation.fence == claim.fence:
        return operation
    return None


def _release(operation: Operation, run_at: datetime) -> None:
    """End a claim without using up its attempt."""
    operation.attempt_count -= 1
    operation.lease_until = None
    if operation.is_open:
        operation.status = OperationStatus.PENDING
        operation.run_at = run_at


def _ask_again_later(
    subscription: Subscription,
    operation: Operation,
    statement: Statement,
    answer: Undecided,
    now: datetime,
) -> Outcome:
    waited = now - datetime.fromisoformat(statement.history[StatementStatus.GENERATED])
    wait = answer.retry_after or pending_wait(subscription.operation_policy, waited)
    statement.move(StatementStatus.PENDING, now)
    operation.outages = 0
    _release(operation, now + wait)
    return Outcome(Result.PENDING, operation.id, operation, subscription.entitlement)
