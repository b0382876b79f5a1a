"""A renewal succeeds: the period, the balances, the ledger and the next operation."""

from datetime import datetime

from domain.coverage import Coverage
from domain.limits import refill
from domain.outcomes import FailureCode, Outcome, Paid, Result
from domain.records import Attempt, Entitlement, Operation, Period, Statement
from domain.statements import billed_coverage
from domain.states import (
    EntitlementStatus,
    EventType,
    LedgerOperation,
    OperationStatus,
    StatementStatus,
)
from domain.subscription import SYSTEM_USER, Cause, Subscription

_PAID_AFTER_STOP = "Billing took the payment although the renewal was cancelled meanwhile."


def complete_paid(
    subscription: Subscription,
    operation: Operation,
    statement: Statement,
    paid: Paid,
    now: datetime,
) -> Outcome:
    statement.unanswered = False
    statement.invoice_reference = paid.invoice_reference
    statement.move(StatementStatus.ISSUED, now)
    return complete(subscription, operation, billed_coverage(statement), now)


def complete(
    subscription: Subscription, operation: Operation, coverage: Coverage, now: datetime
) -> Outcome:
    entitlement = subscription.entitlement
    # Money that was taken always buys its period, but a cancel still ends the cycle.
    cancelled = operation.status is OperationStatus.CANCELLED
    _extend(entitlement, coverage)

    operation.status = OperationStatus.COMPLETED
    operation.completed_at = now
    operation.period_number = entitlement.period_number
    operation.run_at = operation.lease_until = operation.automatic_retry_at = None
    operation.failure_kind = None
    operation.failure_code = FailureCode.PAID_AFTER_STOP if cancelled else None
    operation.failure_message = _PAID_AFTER_STOP if cancelled else None
    subscription.added += (
        Attempt(operation.id, operation.attempt_count, now, operation.requested_by),
        Period(
            entitlement.id,
            entitlement.period_number,
            coverage.starts_at,
            coverage.ends_at,
            operation.id,
            coverage.skipped,
        ),
    )
    if not cancelled and (following := subscription.schedule_next_cycle()):
        following.catch_up_released = operation.catch_up_released and following.due_at <= now
    refill(subscription, LedgerOperation.RENEW, _cause(operation, coverage), now)
    subscription.events.append((EventType.RENEWAL_COMPLETED, operation))
    return Outcome(Result.COMPLETED, operation.id, operation, entitlement)


def _extend(entitlement: Entitlement, coverage: Coverage) -> None:
    entitlement.anchor = coverage.anchor
    entitlement.term = coverage.term
    entitlement.end_index = coverage.end_index
    entitlement.ends_at = coverage.ends_at
    entitlement.period_number += 1
    entitlement.grace_ends_at = None
    if entitlement.status in (EntitlementStatus.PAST_DUE, EntitlementStatus.EXPIRED):
        entitlement.status = EntitlementStatus.ACTIVE
    while len(entitlement.suspensions) > 1 and entitlement.suspensions[1] <= coverage.ends_at:
        entitlement.suspensions = entitlement.suspensions[2:]


def _cause(operation: Operation, coverage: Coverage) -> Cause:
    code: str = "renewed"
    text = None
    if operation.failure_code:
        code, text = operation.failure_code, operation.failure_message
    elif coverage.skipped:
        code = "periods_skipped"
        text = f"Skipped {coverage.skipped} period{'s' if coverage.skipped > 1 else ''}."
    return Cause(
        operation.requested_by or SYSTEM_USER,
        operation.source_type,
        operation.correlation,
        operation.source_data,
        operation.external_reference,
        code,
        text,
        operation.id,
    )
