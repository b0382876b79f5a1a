"""The renewal command. `begin` finishes a free renewal; a priced one ends in `settle`."""

from contextlib import suppress
from datetime import datetime
from typing import assert_never
from uuid import UUID

from pydantic import ValidationError

from domain.errors import NoPrice
from domain.model.facts import Setback
from domain.model.job import Job
from domain.model.outcomes import (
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
    Withdrawn,
)
from domain.model.records import Operation
from domain.model.states import (
    ChargeState,
    FailureKind,
    GatewayKind,
    OperationStatus,
    StatementStatus,
)
from domain.model.subscription import Subscription
from domain.renewal import invoices
from domain.renewal.backoff import fail, pending_wait
from domain.renewal.completion import complete, complete_paid
from domain.renewal.coverage import TooFarBehind, next_coverage
from domain.renewal.dunning import resting_cards
from domain.renewal.lapses import resending_could_bill_a_lapse
from domain.renewal.statements import close_unpaid, follow_operation, open_charge, record_paid

# One lost message is any crash. After two, the operation itself may be what kills workers,
# and a transaction that dies counts nothing: so commit the count first, under a lease.
SUSPECT_AFTER = 2

_NOT_CONFIGURED = Failure(
    FailureKind.DEFECT,
    FailureCode.BILLING_NOT_CONFIGURED,
    "The plan has a price, but neither RENEWALS_BILLING_URL nor RENEWALS_STRIPE_KEY is set. "
    "Set one, then retry.",
)
_OUTCOME_UNKNOWN = Failure(
    FailureKind.DEFECT,
    FailureCode.OUTCOME_UNKNOWN,
    "Billing never answered for a period that has since passed without access. Asking again "
    "could charge for it, so look the key up in billing and resolve the bill.",
)
WORKER_LOST = Failure(
    FailureKind.OUTAGE,
    FailureCode.WORKER_LOST,
    "The worker did not finish within its lease: it died, froze or lost the database.",
)


def begin(subscription: Subscription, operation_id: UUID, moment: Moment) -> Outcome | Claim:
    job = subscription.job(operation_id)
    if job is None:
        return Outcome(Result.SKIPPED, operation_id)
    operation = job.operation
    if not operation.is_due(moment.now):
        operation.queued_until = None  # If the scan's clock is ahead of ours, it tries again.
        return Outcome(Result.SKIPPED, operation_id)
    needs_billing = subscription.purchase_for(job).has_a_bill and not job.is_paid_ahead
    if needs_billing and not operation.priced:
        return Outcome(Result.REQUEUED, operation_id)  # The plan has gained a price.
    if needs_billing and moment.braked:
        operation.queued_until = None  # The scan queues it again once the brake is off.
        return Outcome(Result.SKIPPED, operation_id)
    operation.attempt_count += 1
    if operation.republished >= SUSPECT_AFTER:
        return _claim(operation, moment, bill=None)
    return _attempt(subscription, job, moment)


def settle(
    subscription: Subscription, claim: Claim, answer: Answer | None, moment: Moment
) -> Outcome | Claim:
    """Go on with a claim. `answer` is None for a claim that carried no bill."""
    job = _still_claimed(subscription, claim)
    if job is None:
        return Outcome(Result.SKIPPED, claim.operation_id)
    stopped = job.operation.held or not job.operation.is_open
    asked_to_pay = claim.bill is not None and not claim.bill.withdraw
    match answer:
        case None if stopped and not subscription.follows_a_payment(job):
            if job.statement:
                job.statement.move(StatementStatus.ERROR, moment.now)
            _release(job.operation)
            return Outcome(Result.SKIPPED, claim.operation_id)
        case None:
            return _attempt(subscription, job, moment)
        case Failure():
            return fail(
                subscription, job, answer, moment.now, moment.luck, asked_to_pay=asked_to_pay
            )
        case Paid():
            subscription.entitlement.method = answer.method or subscription.entitlement.method
            record_paid(subscription, job, answer.invoice_reference, moment.now)
            return complete_paid(subscription, job, moment.now)
        case Undecided():
            return _ask_again_later(subscription, job, answer, moment.now, asked_to_pay)
        case Withdrawn():
            return _start_over(subscription, job, moment.now)
        case _:
            assert_never(answer)


def remember_payment(
    subscription: Subscription, claim: Claim, payment_id: str, moment: Moment
) -> bool:
    """Store the gateway's id for a payment that is about to be made. False if it must not be."""
    job = _still_claimed(subscription, claim)
    if job is None or (charge := job.unanswered_charge) is None:
        return False
    if charge.payment_id is None and not (subscription.stops(job) or moment.braked):
        charge.payment_id = payment_id
    return charge.payment_id == payment_id


def give_up(
    subscription: Subscription,
    operation_id: UUID,
    claim: Claim | None,
    defect: Failure,
    moment: Moment,
) -> Outcome:
    """Record that `begin` (no claim) or `settle` raised an error and was rolled back."""
    if claim is not None:
        job = _still_claimed(subscription, claim)
    elif (job := subscription.job(operation_id)) and job.operation.is_due(moment.now):
        job.operation.attempt_count += 1
    else:
        job = None
    if job is None:
        return Outcome(Result.SKIPPED, operation_id)
    return fail(subscription, job, defect, moment.now, moment.luck)


def abandon(subscription: Subscription, operation: Operation, moment: Moment) -> Outcome:
    """Take back a claim whose lease has run out."""
    job = subscription.job(operation.id)
    assert job is not None
    return fail(subscription, job, WORKER_LOST, moment.now, moment.luck)


def _attempt(subscription: Subscription, job: Job, moment: Moment) -> Outcome | Claim:
    now, operation, purchase = moment.now, job.operation, subscription.purchase_for(job)
    if job.is_paid_ahead:
        return complete_paid(subscription, job, now)
    owed, by_invoice = subscription.bill_for(job), invoices.is_next(subscription, job)
    calls_billing = owed and owed.total.amount and not by_invoice
    if calls_billing and (obstacle := _obstacle(subscription, job, moment)):
        return fail(subscription, job, obstacle, now, moment.luck)
    # An open question is asked again in the same words, whatever has changed since.
    charge = job.unanswered_charge
    is_resend = charge is not None
    if charge is None:
        coverage = next_coverage(subscription, operation, purchase.term, now)
        if isinstance(coverage, TooFarBehind):
            message = f"{coverage.periods} periods are due. Retry to renew them all, or cancel."
            stop = Failure(FailureKind.DEFECT, FailureCode.TOO_FAR_BEHIND, message)
            return fail(subscription, job, stop, now, moment.luck)
        if owed is None:
            if job.statement:  # Declined, and then drawn up again as free.
                job.statement.move(StatementStatus.CANCELLED, now)
            return complete(subscription, operation, purchase, coverage, now)
        if not owed.total.amount:  # All of it is carried, so it is paid without a call.
            open_charge(subscription, job, purchase, coverage, GatewayKind.ELSEWHERE, now)
            record_paid(subscription, job, None, now)
            return complete_paid(subscription, job, now)
        if by_invoice:
            invoices.issue(subscription, job, purchase, coverage, now)
            _release(operation)
            return Outcome(Result.PENDING, operation.id, operation, subscription.entitlement)
        assert moment.gateway is not None
        charge = open_charge(subscription, job, purchase, coverage, moment.gateway, now)
    assert job.statement is not None
    job.statement.move(StatementStatus.QUEUED, now)
    unwanted = subscription.stops(job) or _could_bill_a_lapse(subscription, job, now)
    withdraw = unwanted and charge.gateway.can_withdraw
    known = None if subscription.awaits_first_payment else subscription.period.starts_at
    own_method = operation.upgrade.payment_method_id if operation.upgrade else None
    resting = resting_cards(subscription.entitlement.dunning, now)
    bill = Bill(
        charge.idempotency_key,
        charge.body,
        is_resend,
        charge.payment_id,
        withdraw,
        known,
        payment_method_id=own_method or subscription.entitlement.payment_method_id,
        plan_name=_plan_name(subscription, charge.plan_key),
        declined_methods=subscription.entitlement.declined_methods or (),
        resting_cards=() if operation.outside else resting,
        key_number=charge.number,
    )
    return _claim(operation, moment, bill)


def _plan_name(subscription: Subscription, plan_key: str) -> str | None:
    """None for a bill of a plan that the customer has since left."""
    for offer in (subscription.offer, subscription.upgrade_offer):
        if offer and offer.plan_key == plan_key:
            with suppress(ValidationError, NoPrice):  # A corrupt plan must not stop a resend.
                return offer.plan.name
    return None


def _obstacle(subscription: Subscription, job: Job, moment: Moment) -> Failure | None:
    """Why billing must not be called, if there is a reason."""
    charge = job.unanswered_charge
    if moment.gateway is None:
        return _NOT_CONFIGURED
    if charge is None:
        return None
    if charge.gateway is not moment.gateway:
        message = (
            f"The bill went to the gateway {charge.gateway}, which may have charged it, and this "
            f"worker uses {moment.gateway}. Retry on the old settings, or resolve the bill."
        )
        return Failure(FailureKind.DEFECT, FailureCode.GATEWAY_CHANGED, message)
    if _could_bill_a_lapse(subscription, job, moment.now) and not charge.gateway.can_withdraw:
        return _OUTCOME_UNKNOWN
    return None


def _could_bill_a_lapse(subscription: Subscription, job: Job, now: datetime) -> bool:
    return job is subscription.renewal and resending_could_bill_a_lapse(subscription, now)


def _claim(operation: Operation, moment: Moment, bill: Bill | None) -> Claim:
    if operation.is_open:
        operation.status = OperationStatus.PROCESSING
    operation.setback = None
    operation.lease_until = moment.lease_until
    operation.fence += 1
    return Claim(operation.id, operation.fence, bill)


def _still_claimed(subscription: Subscription, claim: Claim) -> Job | None:
    job = subscription.job(claim.operation_id)
    if job and job.operation.lease_until is not None and job.operation.fence == claim.fence:
        return job
    return None


def _release(operation: Operation) -> None:
    """End a claim without using up its attempt."""
    operation.attempt_count -= 1
    operation.lease_until = None
    if operation.is_open:
        operation.status = OperationStatus.PENDING


def _ask_again_later(
    subscription: Subscription, job: Job, answer: Undecided, now: datetime, asked_to_pay: bool
) -> Outcome:
    operation, statement, charge = job.operation, job.statement, job.charge
    assert statement is not None and charge is not None
    charge.state = ChargeState.PENDING
    statement.move(StatementStatus.PENDING, now)
    statement.pending_since = statement.pending_since or now
    wait = answer.retry_after or pending_wait(job.policy, now - charge.created_at)
    operation.setback = Setback(now, now + wait, asked_to_pay=asked_to_pay)
    operation.outage = None
    _release(operation)
    return Outcome(Result.PENDING, operation.id, operation, subscription.entitlement)


def _start_over(subscription: Subscription, job: Job, now: datetime) -> Outcome:
    """The key is spent and the customer is not at fault, so an open operation gets a new one."""
    operation = job.operation
    close_unpaid(subscription, job, ChargeState.VOID, None, now)
    operation.outage = None
    _release(operation)
    follow_operation(job, now)
    return Outcome(Result.REQUEUED if operation.is_open else Result.SKIPPED, operation.id)
