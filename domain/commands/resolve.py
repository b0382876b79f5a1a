"""Resolve a bill whose outcome billing never told us."""

from dataclasses import replace
from datetime import datetime

from domain.commands.requests import requested
from domain.errors import Conflict
from domain.model.outcomes import Failure, FailureCode, Outcome, Paid, Result
from domain.model.records import Operation
from domain.model.states import (
    FailureKind,
)
from domain.model.subscription import Cause, Subscription
from domain.renewal import invoices
from domain.renewal.backoff import fail
from domain.renewal.completion import complete_paid
from domain.renewal.statements import record_paid

_NOT_PAID = Failure(
    FailureKind.DECLINE, FailureCode.NOT_PAID, "An operator found that billing took no payment."
)


def resolve(
    subscription: Subscription, operation: Operation, paid: Paid | None, cause: Cause, now: datetime
) -> Outcome:
    """Record what an operator learned from billing about a statement of unknown outcome."""
    job = subscription.job(operation.id)
    if job is None or (charge := job.unanswered_charge) is None:
        raise Conflict("nothing_to_resolve", "This operation has no bill of unknown outcome.")
    if operation.lease_until is not None:
        raise Conflict("in_flight", "Billing is being asked right now. Wait for its answer.")
    if charge.gateway.can_withdraw and operation.failure_kind is not FailureKind.DEFECT:
        message = (
            "Stripe's own record settles this, and its payment may still be open. "
            "Retry or cancel the renewal, and a worker will ask."
        )
        raise Conflict("settled_by_gateway", message)
    if job.invoice and paid is None:
        invoices.withdraw(subscription, job, now)
        subscription.note("invoice_withdrawn", replace(cause, operation_id=operation.id), now)
        return Outcome(Result.SKIPPED, operation.id)
    if job.invoice:
        raise Conflict("invoiced", "This is an invoice. Record its payment instead.", "Paid")
    operation.attempt_count += 1
    was_backdated = operation.is_backdated  # The bill is still for the period that was named.
    operation.request = replace(requested(operation, cause, now), is_backdated=was_backdated)
    if paid is not None:
        record_paid(subscription, job, paid.invoice_reference, now)
        return complete_paid(subscription, job, now)
    outcome = fail(subscription, job, _NOT_PAID, now, luck=0)
    subscription.note(FailureCode.NOT_PAID, replace(cause, operation_id=operation.id), now)
    return outcome
