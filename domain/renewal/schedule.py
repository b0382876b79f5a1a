"""The one place that decides whether a renewal is open, what it bills and when it runs.

Commands and attempts state facts. This runs after each of them, and keeps the operation in step.
"""

from contextlib import suppress
from datetime import datetime

from pydantic import ValidationError

from domain.errors import NoPrice
from domain.model.facts import Cancellation
from domain.model.job import Job
from domain.model.records import Operation, new_id
from domain.model.standing import earliest_attempt
from domain.model.states import (
    EntitlementStatus,
    OperationKind,
    OperationStatus,
    StatementStatus,
)
from domain.model.stored import Offer
from domain.model.subscription import SYSTEM_USER, Subscription
from domain.renewal import backlog, outside
from domain.renewal.statements import follow_operation


def derive(subscription: Subscription, now: datetime) -> None:
    is_expired = subscription.entitlement.status is EntitlementStatus.EXPIRED
    is_owed = subscription.invoice or subscription.is_in_arrears
    if is_expired and subscription.wants_renewal and not is_owed:
        subscription.entitlement.backlog = None  # Its next bill is a return's, for no past period.
    for each in subscription.outside_the_schedule:
        _derive_outside(subscription, each, now)
    job, operation = subscription.renewal, subscription.open_operation
    if job and operation and not subscription.wants_renewal:
        runs_out = Cancellation(now, SYSTEM_USER, "The plan does not renew.")
        close(job, subscription.entitlement.cancellation or runs_out, now)
    elif job and operation:
        _follow_the_paid_time(subscription, job, now)
        with suppress(ValidationError, NoPrice):  # Its failure must still be saved.
            _follow_the_terms(subscription, operation, now)
    if job:
        _plan_attempt(subscription, job, now)
    if operation is None and subscription.wants_renewal:
        job = open_renewal(subscription, OperationKind.SCHEDULED, subscription.entitlement.ends_at)
        _plan_attempt(subscription, job, now)


def open_renewal(subscription: Subscription, kind: OperationKind, due_at: datetime) -> Job:
    subscription.renewal = None
    is_priced = subscription.purchase.has_a_bill
    subscription.renewal = job = new_job(subscription, subscription.offer, kind, due_at, is_priced)
    subscription.entitlement.operation_id = job.operation.id
    return job


def new_job(
    subscription: Subscription, offer: Offer, kind: OperationKind, due_at: datetime, priced: bool
) -> Job:
    operation = Operation(
        id=new_id(),
        entitlement_id=subscription.entitlement.id,
        policy_id=offer.policy_id,
        plan_key=offer.plan_key,
        kind=kind,
        period_number=subscription.entitlement.period_number,
        status=OperationStatus.PENDING,
        due_at=due_at,
        run_at=due_at,
        priced=priced,
    )
    subscription.added.append(operation)
    return Job(operation, offer.policy_document)


def _derive_outside(subscription: Subscription, job: Job, now: datetime) -> None:
    operation = job.operation
    if operation.is_open and (reason := outside.reason_to_close(subscription, job, now)):
        operation.failure_code, operation.failure_message = reason
        close(job, operation.cancellation or Cancellation(now, SYSTEM_USER, reason[1]), now)
    _plan_attempt(subscription, job, now)
    if not (operation.is_open or job.unanswered_charge):
        if operation.upgrade and job.charge:
            with suppress(ValidationError, NoPrice):  # The renewal will report a corrupt plan.
                backlog.note_a_wait(subscription, now)
        outside.let_go(subscription, job)


def close(job: Job, cancellation: Cancellation, now: datetime) -> None:
    operation, statement = job.operation, job.statement
    operation.status, operation.cancellation = OperationStatus.CANCELLED, cancellation
    if not job.payment_is_pending:
        operation.setback = None  # A payment that can be called off does not wait out a backoff.
    if statement and job.unanswered_charge:
        # A call in flight keeps its lease, so that its answer is still recorded.
        if statement.status is StatementStatus.GENERATED:
            follow_operation(job, now)
        return
    operation.lease_until = None
    follow_operation(job, now)


def _follow_the_paid_time(subscription: Subscription, job: Job, now: datetime) -> None:
    """Free time moves its end, and whatever had gone wrong with the renewal is then past."""
    entitlement, operation = subscription.entitlement, job.operation
    # An upgrade that is paid late can move it into the past.
    is_ahead = now <= entitlement.ends_at or now < operation.due_at
    has_moved = is_ahead and entitlement.ends_at != operation.due_at
    if operation.period_number == entitlement.period_number and not has_moved:
        return
    operation.status = OperationStatus.PENDING
    operation.period_number, operation.due_at = entitlement.period_number, entitlement.ends_at
    operation.lease_until = operation.setback = operation.outage = None
    operation.failure_kind = operation.failure_code = operation.failure_message = None
    operation.close_request()
    operation.forget_start()
    follow_operation(job, now)
    if job.statement:
        job.statement.pending_since = None


def _follow_the_terms(subscription: Subscription, operation: Operation, now: datetime) -> None:
    purchase, statement = subscription.purchase, subscription.statement
    operation.priced = purchase.has_a_bill and not subscription.is_paid_ahead
    if purchase.terms.plan_key != (operation.plan_key or subscription.entitlement.first_plan_key):
        operation.plan_key = purchase.terms.plan_key
        if subscription.renewal and statement is None:
            operation.policy_id = subscription.offer.policy_id
            subscription.renewal.policy_document = subscription.offer.policy_document
    if statement:
        carried = subscription.carried_for(subscription.renewal, purchase)
        if (statement.purchase, statement.carried) != (purchase, carried):
            statement.purchase, statement.carried, statement.updated_at = purchase, carried, now


def _plan_attempt(subscription: Subscription, job: Job, now: datetime) -> None:
    operation = job.operation
    was_due_at = None if operation.held else operation.run_at
    waits_for_upgrade = job is subscription.renewal and subscription.upgrade is not None
    is_stopped = subscription.stops(job) and not subscription.follows_a_payment(job)
    waits = is_stopped or waits_for_upgrade or job.invoice is not None
    operation.held = operation.is_open and waits
    run_at = earliest_attempt(subscription, job)
    if run_at is not None and run_at < now and not operation.held:
        # An attempt is late only from when it could first be made.
        run_at = was_due_at if was_due_at and run_at <= was_due_at <= now else now
    operation.run_at = run_at
    if not operation.is_open:
        operation.expected = None
