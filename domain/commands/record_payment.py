"""Record that the open renewal was paid some other way. Billing is not called for it."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.calendar import checked_instant
from domain.commands.requests import check_renewable, request, requested
from domain.errors import Conflict, Invalid
from domain.model.job import Job
from domain.model.records import Charge, Operation
from domain.model.states import OperationStatus
from domain.model.subscription import Cause, Subscription
from domain.renewal.completion import complete_paid
from domain.renewal.coverage import Coverage, next_coverage
from domain.renewal.notice_delivery import withdraw_for_an_early_payment
from domain.renewal.statements import record_paid, record_paid_elsewhere


def record_payment(
    subscription: Subscription,
    operation: Operation,
    reference: str,
    cause: Cause,
    now: datetime,
    paid_at: datetime | None = None,
    amount: Decimal | None = None,
) -> None:
    """One that is not due yet gets its period on its date. `paid_at` only dates the money."""
    paid_at = checked_money_time(paid_at, now, "PaidAtUtc")
    job = subscription.job(operation.id)
    if not (job and job.invoice):  # No later stop keeps an invoice's money out.
        _check_payable(subscription, operation)
    assert job is not None
    subscription.entitlement.catch_up_until = now  # An operator has looked at it.
    if charge := job.invoice:
        asked = requested(operation, cause, now)
        operation.request = replace(asked, is_backdated=operation.is_backdated)
        record_paid(subscription, job, reference, now).external_reference = reference
    else:
        charge = _draw_up_as_paid(subscription, job, reference, cause, now)
    charge.answered_at = paid_at
    if amount is not None:
        _check_amount(subscription, amount, charge)
    if charge.starts_at <= now:
        operation.attempt_count += 1
        complete_paid(subscription, job, now)


def _draw_up_as_paid(
    subscription: Subscription, job: Job, reference: str, cause: Cause, now: datetime
) -> Charge:
    operation = job.operation
    was_backdated = operation.is_backdated
    request(subscription, operation, None, cause, now)
    if was_backdated and operation.request and operation.starts_at:
        operation.request = replace(operation.request, is_backdated=True)
    withdraw_for_an_early_payment(subscription)
    purchase = subscription.purchase
    coverage = next_coverage(subscription, operation, purchase.term, now)
    assert isinstance(coverage, Coverage)
    record_paid_elsewhere(subscription, job, purchase, coverage, reference, now)
    assert job.charge is not None
    return job.charge


def checked_money_time(at: datetime | None, now: datetime, field: str) -> datetime:
    at = checked_instant(at, field) if at else now
    if at > now:
        message = "That time lies in the future. Record it once the money has moved."
        raise Invalid("invalid", message, field)
    return at


def _check_amount(subscription: Subscription, amount: Decimal, charge: Charge) -> None:
    costs = f"The renewal costs {charge.amount:f} {charge.currency}, not {amount:f}."
    if amount < charge.amount:
        raise Conflict("amount_too_low", costs, "Amount")
    if amount > charge.amount:
        message = f"{costs} Only that is recorded, so pay the rest back."
        subscription.warn("amount_above_bill", message, "Amount")


def _check_payable(subscription: Subscription, operation: Operation) -> None:
    is_the_renewal = operation is subscription.open_operation
    if operation.status is OperationStatus.COMPLETED or (
        is_the_renewal and subscription.is_paid_ahead
    ):
        raise Conflict("already_paid", "Another payment came first. Nothing was recorded.")
    if not is_the_renewal:
        message = "Only the open renewal can be paid this way. For an upgrade, send Paid with it."
        raise Conflict("not_open", message)
    check_renewable(subscription)
    subscription.refuse_if_upgrading()
    if subscription.unanswered_charge:
        message = "Billing may have charged this bill already. Wait for its answer, or resolve it."
        raise Conflict("statement_unanswered", message)
    has_lapsed = subscription.open_lapse is not None
    if not subscription.purchase.has_a_bill or (
        has_lapsed and not subscription.todays_purchase.has_a_bill
    ):
        raise Conflict("nothing_to_pay", "This renewal is free.")
    price = subscription.purchase.total
    assert price is not None
    if price.amount + subscription.waiting_in(price.currency) <= 0:
        raise Conflict("nothing_to_pay", "What was carried for the customer covers this renewal.")
