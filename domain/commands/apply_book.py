"""A payment that billing took and we know nothing of buys its period, with no call to anybody."""

from dataclasses import replace
from datetime import datetime, timedelta

from domain.calendar import is_same_term, utc_text
from domain.catalog.terms import Money
from domain.commands.requests import requested
from domain.errors import Conflict
from domain.model.book import FORGOTTEN, Payment
from domain.model.job import Job
from domain.model.records import Operation
from domain.model.states import BillKind, ChargeState, GatewayKind, OperationKind, OperationStatus
from domain.model.subscription import ZERO, Cause, Subscription
from domain.renewal import keys, schedule
from domain.renewal.completion import complete_paid
from domain.renewal.coverage import Coverage, covering, outside_coverage
from domain.renewal.statements import billed_coverage, close_unpaid, open_charge, record_paid

_FURTHEST_START = timedelta(days=60)  # After today, or after the time that is paid for.
# A forgotten change may have made it a yearly plan. The rest is for the ends of months.
_A_YEAR, _LEEWAY = timedelta(days=366), timedelta(days=3)


def record_book_payment(
    subscription: Subscription, payment: Payment, gateway: GatewayKind, cause: Cause, now: datetime
) -> None:
    """The caller has made sure that no call to billing is in flight."""
    if payment.kind in FORGOTTEN:
        _record_outside(subscription, payment, payment.kind, gateway, now)
        return
    _settle_what_comes_first(subscription, now)
    entitlement, asked = subscription.entitlement, subscription.unanswered_charge
    if asked and payment.is_for(asked.starts_at, asked.ends_at):
        coverage = billed_coverage(asked)
    else:
        if payment.line:  # Only a file can have been typed.
            _refuse_unlikely_dates(subscription, payment, now)
        asked, coverage = None, _coverage(subscription, payment, subscription.purchase.term)
    if coverage.starts_at < entitlement.ends_at:
        message = f"It overlaps time that is paid for, until {utc_text(entitlement.ends_at)}."
        raise Conflict("overlaps_paid_time", message)

    job = _unpaid_job(subscription)
    operation = job.operation
    if asked is None or Money(asked.amount, asked.currency) != payment.total:
        _bill_as_paid(subscription, job, payment, coverage, gateway, now)
    # The book chose the period, so neither a gap nor a lapse before it needs another reason.
    operation.request = replace(requested(operation, cause, now), starts_at=coverage.starts_at)
    _record(subscription, job, payment, gateway, now)


def bill_to_pay(operation: Operation) -> Payment:
    """What the book would show for this upgrade or pack."""
    asked = operation.outside
    assert asked is not None
    return Payment(
        operation.entitlement_id,
        asked.starts_at,
        asked.ends_at,
        asked.bill.total,
        kind=operation.bill_kind,
        statement_id=str(keys.own_statement_id(operation)),
    )


def _refuse_unlikely_dates(subscription: Subscription, payment: Payment, now: datetime) -> None:
    """A wrong year would give a year of access with no bill."""
    entitlement, start = subscription.entitlement, payment.starts_at
    if start - max(now, entitlement.ends_at) > _FURTHEST_START:
        message = f"It starts more than {_FURTHEST_START.days} days ahead. Check its year."
        raise Conflict("unlikely_dates", message)
    one_term = covering(start, subscription.purchase.term, entitlement.time_zone, start)
    if payment.ends_at - start > max(one_term.ends_at - start, _A_YEAR) + _LEEWAY:
        message = "It lasts longer than a year, and than the plan's period. Check its year."
        raise Conflict("unlikely_dates", message)


def _record_outside(
    subscription: Subscription,
    payment: Payment,
    kind: BillKind,
    gateway: GatewayKind,
    now: datetime,
) -> None:
    """Only the open one: nothing else says what it bought."""
    job = subscription.pack if kind is BillKind.PACK else subscription.upgrade
    asked = job.operation.outside if job and not job.operation.completed_at else None
    if not (job and asked and payment.pays(bill_to_pay(job.operation))):
        raise Conflict(f"unknown_{kind}", FORGOTTEN[kind])
    if job.unanswered_charge is None:
        open_charge(subscription, job, asked.billed, outside_coverage(asked), gateway, now)
    _record(subscription, job, payment, gateway, now)


def _settle_what_comes_first(subscription: Subscription, now: datetime) -> None:
    if subscription.upgrade:
        schedule.derive(subscription, now)  # It closes, if it is unsent and too late.
    if subscription.upgrade:
        message = (
            f"The upgrade {subscription.upgrade.operation.id} is open, and comes first. "
            "Run this again once it is paid, resolved or cancelled."
        )
        raise Conflict("upgrade_open", message)
    job, charge = subscription.renewal, subscription.charge
    if job and charge and job.is_paid_ahead and charge.starts_at <= now:
        _complete(subscription, job, now)
    subscription.refuse_if_paid_ahead()


def _record(
    subscription: Subscription, job: Job, payment: Payment, gateway: GatewayKind, now: datetime
) -> None:
    if job.invoice:  # Billing took it after all, so its book is to agree from now on.
        job.invoice.gateway = gateway
    charge = record_paid(subscription, job, payment.reference, now)
    if gateway.can_withdraw and payment.reference:
        charge.payment_id = payment.reference
    _complete(subscription, job, now)


def _complete(subscription: Subscription, job: Job, now: datetime) -> None:
    if job.operation.lease_until is None:  # A lapsed claim has counted its attempt.
        job.operation.attempt_count += 1
    complete_paid(subscription, job, now)


def _coverage(subscription: Subscription, payment: Payment, term: str) -> Coverage:
    """On our calendar if the period ends on it. Otherwise the calendar starts anew."""
    entitlement, paid = subscription.entitlement, subscription.periods[-1]
    starts_at, ends_at = payment.starts_at, payment.ends_at
    if payment.could_mean(starts_at, entitlement.ends_at):
        starts_at = entitlement.ends_at
    for anchor in (paid.anchor, starts_at) if is_same_term(term, paid.term) else (starts_at,):
        just_before_end = payment.earliest(ends_at) - ends_at.resolution
        last = covering(anchor, term, entitlement.time_zone, just_before_end)
        if payment.could_mean(ends_at, last.ends_at) and starts_at < last.ends_at:
            follows_a_gap = starts_at > entitlement.ends_at
            if follows_a_gap and payment.could_mean(starts_at, last.starts_at):
                return last
            return replace(last, starts_at=starts_at)
    return Coverage(ends_at, term, 0, starts_at, ends_at)


def _unpaid_job(subscription: Subscription) -> Job:
    last = subscription.renewal
    if last and last.operation.status is not OperationStatus.COMPLETED:
        return last
    entitlement = subscription.entitlement
    job = schedule.open_renewal(subscription, OperationKind.MANUAL, entitlement.ends_at)
    if entitlement.cancellation:  # The stop outlasts any number of payments.
        job.operation.status = OperationStatus.CANCELLED
        job.operation.cancellation = entitlement.cancellation
    return job


def _bill_as_paid(
    subscription: Subscription,
    job: Job,
    payment: Payment,
    coverage: Coverage,
    gateway: GatewayKind,
    now: datetime,
) -> None:
    purchase, bill = subscription.purchase, subscription.bill
    carried = subscription.carried_for(job, purchase)
    if bill is None or bill.total != payment.total:
        purchase, carried = replace(purchase, total=payment.total), ZERO
    if subscription.unanswered_charge:  # The book shows another payment in its place.
        close_unpaid(subscription, job, ChargeState.VOID, None, now)
    job.operation.plan_key = purchase.terms.plan_key
    open_charge(subscription, job, purchase, coverage, gateway, now, carried)
