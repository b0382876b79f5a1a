"""A renewal succeeds: the period, the balances, the ledger and the next operation."""

from datetime import datetime

from domain.credits import clock, packs
from domain.credits.limits import refill
from domain.model.job import Job
from domain.model.outcomes import FailureCode, Outcome, Result
from domain.model.records import Attempt, Entitlement, Operation
from domain.model.states import (
    EntitlementStatus,
    EventType,
    LedgerOperation,
    OperationStatus,
    PeriodKind,
    RenewalReason,
    SourceType,
)
from domain.model.subscription import SYSTEM_USER, Cause, Event, Subscription
from domain.pricing.bills import bill_of
from domain.pricing.purchases import Purchase
from domain.renewal import discounts, schedule
from domain.renewal.coverage import Coverage, periods_served
from domain.renewal.lapses import record_late_first_payment
from domain.renewal.notices import note_billed
from domain.renewal.periods import add_period
from domain.renewal.replaced import remembering
from domain.renewal.statements import billed_coverage
from domain.renewal.upgrades import apply_upgrade

_PAID_AFTER_STOP = "Billing took the payment although the renewal was cancelled meanwhile."


def complete_paid(subscription: Subscription, job: Job, now: datetime) -> Outcome:
    """Once its charge is recorded as paid."""
    operation, statement, charge = job.operation, job.statement, job.charge
    assert statement is not None and charge is not None
    if operation.pack:
        _finish(subscription, operation, now)
        cause = _cause(operation, "pack_bought")
        operation.pack = packs.give(subscription, operation.pack, cause, now)
        return Outcome(Result.COMPLETED, operation.id, operation, subscription.entitlement)
    if operation.upgrade is None:
        done = complete(subscription, operation, statement.purchase, billed_coverage(charge), now)
        subscription.period.refunded = charge.refunded  # Of a bill that was paid ahead.
        return done
    return complete_upgrade(subscription, operation, now)


def complete_upgrade(subscription: Subscription, operation: Operation, now: datetime) -> Outcome:
    _finish(subscription, operation, now)
    with remembering(subscription, operation.id):
        apply_upgrade(subscription, operation, _cause(operation, "upgraded"), now)
    return Outcome(Result.COMPLETED, operation.id, operation, subscription.entitlement)


def complete(
    subscription: Subscription,
    operation: Operation,
    purchase: Purchase,
    coverage: Coverage,
    now: datetime,
) -> Outcome:
    entitlement = subscription.entitlement
    if entitlement.cycles_left:
        used = periods_served(subscription, coverage)
        entitlement.cycles_left = max(0, entitlement.cycles_left - used)
    statement, reason = subscription.statement, "recovered" if entitlement.dunning else None
    paid = bill_of(purchase, statement.carried) if statement and purchase.has_a_bill else None
    told = Event(EventType.RENEWAL_COMPLETED, operation, reason, bill=paid)
    _restore_access(entitlement, operation, coverage, now)
    record_late_first_payment(subscription, coverage.ends_at, now)
    ended_at = entitlement.ends_at
    add_period(subscription, PeriodKind.PAID, coverage, purchase, operation.id)
    entitlement.agree(purchase.terms, entitlement.coming_terms)
    discounts.end_if_left_behind(subscription)
    entitlement.renewal_reason = reason_to_renew(subscription)
    note_billed(subscription, purchase, coverage.starts_at)
    operation.priced = purchase.has_a_bill
    _finish(subscription, operation, now)

    schedule.derive(subscription, now)  # The ledger's entries show the state that follows.
    cause = _cause(operation, "renewed", coverage.skipped)
    refill(subscription, LedgerOperation.RENEW, cause, now, purchase, ended_at)
    clock.catch_up(subscription, now)  # A late payment may have missed refills.
    subscription.events.append(told)
    return Outcome(Result.COMPLETED, operation.id, operation, entitlement)


def _finish(subscription: Subscription, operation: Operation, now: datetime) -> None:
    # Money that was taken always buys its period, but a cancel still ends the cycle.
    cancelled = operation.cancellation is not None
    operation.status = OperationStatus.COMPLETED
    operation.completed_at = now
    operation.period_number = subscription.entitlement.period_number
    operation.lease_until = operation.setback = operation.failure_kind = None
    operation.failure_code = FailureCode.PAID_AFTER_STOP if cancelled else None
    operation.failure_message = _PAID_AFTER_STOP if cancelled else None
    attempt = Attempt(operation.id, operation.attempt_count, now, operation.requested_by)
    subscription.added.append(attempt)


def reason_to_renew(subscription: Subscription) -> RenewalReason | None:
    """For a period that has just been added."""
    entitlement = subscription.entitlement
    if entitlement.cycles_left == 0:
        return None
    is_staying = entitlement.plan_key == subscription.offer.plan_key
    if (subscription.offer.policy if is_staying else subscription.operation_policy).auto_renew:
        return RenewalReason.POLICY
    # A change that waited for an unanswered bill still gets its renewal.
    return RenewalReason.CHANGE if entitlement.next_terms else None


def _restore_access(
    entitlement: Entitlement, operation: Operation, coverage: Coverage, now: datetime
) -> None:
    if entitlement.dunning:
        # The periods that came due during grace are dunning's doing, not a backlog.
        entitlement.catch_up_until = min(now, entitlement.dunning.grace_ends_at)
    if entitlement.status is EntitlementStatus.PAST_DUE:
        entitlement.status = EntitlementStatus.ACTIVE
    elif entitlement.status is EntitlementStatus.EXPIRED:
        # A period that is over revives nobody, unless an operator asked for it when it was.
        request = operation.request if operation.is_open and operation.is_backdated else None
        if coverage.ends_at > now or (request and coverage.ends_at <= request.at):
            entitlement.status = EntitlementStatus.ACTIVE


def _cause(operation: Operation, code: str, skipped: int = 0) -> Cause:
    text = None
    if operation.failure_code:
        code, text = operation.failure_code, operation.failure_message
    elif skipped:
        code = "periods_skipped"
        text = f"Skipped {skipped} period{'s' if skipped > 1 else ''}."
    request = operation.request
    return Cause(
        operation.requested_by or SYSTEM_USER,
        request.source_type if request else SourceType.SYSTEM,
        operation.correlation,
        request.source_data if request else None,
        operation.external_reference,
        code,
        text,
        operation.id,
    )
