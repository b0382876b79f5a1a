"""The bill for a priced renewal. Once drawn up it stays as it is, whatever the catalog does."""

import json
from dataclasses import fields
from datetime import datetime
from decimal import Decimal

from domain.calendar import utc_text
from domain.model.documents import line_documents, owner_document
from domain.model.job import Job
from domain.model.records import Charge, Statement
from domain.model.states import ChargeState, GatewayKind, OperationStatus, StatementStatus
from domain.model.subscription import ZERO, Subscription
from domain.pricing.bills import bill_of, carried_line
from domain.pricing.purchases import Purchase
from domain.renewal import carrying, keys
from domain.renewal.coverage import Coverage


def _draw_up(
    subscription: Subscription, job: Job, purchase: Purchase, coverage: Coverage, now: datetime
) -> Statement:
    if job.statement is None:
        statement_id = keys.statement_id(subscription.entitlement, job.operation, coverage)
        job.statement = Statement(statement_id, job.operation.id, now, now, purchase)
        subscription.added.append(job.statement)
    job.statement.purchase = purchase
    return job.statement


def redraw(subscription: Subscription) -> None:
    """Put a bill that is owed on today's terms."""
    entitlement = subscription.entitlement
    entitlement.backlog = None
    # Free time settles the debt but leaves the statement, so a statement alone proves nothing.
    is_owed = entitlement.debt and subscription.statement and not subscription.unanswered_charge
    entitlement.debt = subscription.todays_purchase if is_owed else None


def open_charge(
    subscription: Subscription,
    job: Job,
    purchase: Purchase,
    coverage: Coverage,
    gateway: GatewayKind,
    now: datetime,
    carried: Decimal | None = None,
) -> Charge:
    """Draw the statement up, and word it for billing under its next key.

    `carried` is given where the money has moved already, and need not be what we would ask for.
    """
    if carried is None:
        carried = subscription.carried_for(job, purchase)
    entitlement, operation = subscription.entitlement, job.operation
    statement = _draw_up(subscription, job, purchase, coverage, now)
    statement.carried = carried
    bill = bill_of(purchase, carried)
    body = json.dumps(
        {
            "StatementId": str(statement.id),
            "RenewalOperationId": str(operation.id),
            "EntitlementId": str(entitlement.id),
            "EntitlementPlanId": purchase.terms.plan_key,
            "Owner": owner_document(entitlement),
            "ExternalReference": entitlement.external_reference or operation.external_reference,
            "Amount": f"{bill.total.amount:f}",
            "Currency": bill.total.currency,
            "PeriodStartsAtUtc": utc_text(coverage.starts_at),
            "PeriodEndsAtUtc": utc_text(coverage.ends_at),
            "Seats": purchase.terms.seats,
            "BillingCustomerId": entitlement.billing_customer_id,
            "Kind": operation.bill_kind,
            "Lines": line_documents(bill.lines),
        }
    )
    last = job.charge
    unsent = last if last and last.state is ChargeState.UNSENT else None
    is_keyed_by_statement = operation.outside or (last and last.period_key is None)
    if unsent is None:
        statement.key_number += 1
    statement.move(StatementStatus.GENERATED, now)
    charge = Charge(
        statement.id,
        statement.key_number,
        now,
        body,
        purchase.terms.plan_key,
        bill.total.amount,
        bill.total.currency,
        gateway=gateway,
        period_key=None if is_keyed_by_statement else keys.next_key(entitlement, coverage),
        **{field.name: getattr(coverage, field.name) for field in fields(Coverage)},
    )
    if unsent is None:
        job.charge = charge
        subscription.added.append(charge)
        return charge
    for field in fields(Charge):  # Billing has never seen the key, so it can say something else.
        setattr(unsent, field.name, getattr(charge, field.name))
    return unsent


def record_paid(
    subscription: Subscription, job: Job, reference: str | None, now: datetime
) -> Charge:
    statement, charge = job.statement, job.charge
    assert statement is not None and charge is not None
    charge.state, charge.answered_at = ChargeState.PAID, now
    statement.invoice_reference = reference
    statement.move(StatementStatus.ISSUED, now)
    carrying.spend(subscription, job, now)
    return charge


def record_paid_elsewhere(
    subscription: Subscription,
    job: Job,
    purchase: Purchase,
    coverage: Coverage,
    reference: str | None,
    now: datetime,
) -> None:
    job.operation.lease_until = None  # A worker that has claimed it, and billed nothing, loses.
    price, carried = purchase.total, None
    if price and not job.operation.outside:  # No amount is too small to be paid elsewhere.
        waiting = subscription.waiting_in(price.currency)
        carried = carried_line(price.amount, waiting, least_bill=ZERO)
    open_charge(subscription, job, purchase, coverage, GatewayKind.ELSEWHERE, now, carried)
    record_paid(subscription, job, reference, now).external_reference = reference


def close_unpaid(
    subscription: Subscription, job: Job, state: ChargeState, code: str | None, now: datetime
) -> None:
    """No money was taken under the newest key. A renewal's bill stays owed."""
    statement, charge = job.statement, job.charge
    assert statement is not None and charge is not None
    charge.state, charge.answered_at, charge.failure_code = state, now, code
    if job.operation.outside:
        return
    keys.record_unpaid(subscription.entitlement, charge)
    subscription.entitlement.debt = statement.purchase
    if subscription.returned_at and subscription.returned_at > charge.created_at:
        redraw(subscription)  # The return could not, while the bill was unanswered.


def follow_operation(job: Job, now: datetime) -> None:
    """Derive the status of an unpaid statement that is not with billing just now.

    Call it at each turn, not once before the save: the public history has the time of every entry.
    """
    operation = job.operation
    if job.statement is None or job.invoice:
        return
    if operation.is_open:
        has_failed = operation.status is OperationStatus.FAILED
        status = StatementStatus.ERROR if has_failed else StatementStatus.GENERATED
    else:
        status = StatementStatus.ERROR if job.unanswered_charge else StatementStatus.CANCELLED
    job.statement.move(status, now)


def billed_coverage(charge: Charge) -> Coverage:
    return Coverage(
        charge.anchor,
        charge.term,
        charge.end_index,
        charge.starts_at,
        charge.ends_at,
        charge.skipped,
    )
