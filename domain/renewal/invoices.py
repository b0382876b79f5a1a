"""A bill that nobody charges. It is pending from its date, until somebody records its payment."""

from datetime import datetime

from domain.catalog.plans import Policy
from domain.credits.limits import switch_limits
from domain.errors import Conflict
from domain.model.job import Job
from domain.model.states import ChargeState, EventType, GatewayKind, StatementStatus
from domain.model.subscription import Event, Subscription
from domain.pricing.bills import Itemized
from domain.pricing.purchases import Purchase
from domain.renewal.coverage import Coverage
from domain.renewal.statements import close_unpaid, follow_operation, open_charge


def check_policy(policy: Policy) -> None:
    if policy.pending_grace is None:
        message = "Set pending_grace in the plan's policy first. It is the time to pay an invoice."
        raise Conflict("no_pending_grace", message, "PaysByInvoice")


def require_paid(subscription: Subscription, bill: Itemized, only_quotes: bool) -> None:
    """For a bill outside the schedule that comes without a payment. A quote says what to ask."""
    if subscription.entitlement.pays_by_invoice and bill.total.amount:
        total = f"{bill.total.amount:f} {bill.total.currency}"
        message = f"This customer pays by invoice. Collect {total}, and send Paid."
        if not only_quotes:
            raise Conflict("paid_required", message, "Paid")
        subscription.warn("paid_required", message, "Paid")


def is_next(subscription: Subscription, job: Job) -> bool:
    """Whether its next attempt issues an invoice. What billing may have charged stays there."""
    is_new = job is subscription.renewal and job.unanswered_charge is None
    return is_new and subscription.entitlement.pays_by_invoice


def issue(
    subscription: Subscription, job: Job, purchase: Purchase, coverage: Coverage, now: datetime
) -> None:
    charge = open_charge(subscription, job, purchase, coverage, GatewayKind.ELSEWHERE, now)
    operation, statement = job.operation, job.statement
    assert statement is not None
    # The version that the renewal was opened under may be from before there was a time to pay.
    offer = subscription.offer
    operation.policy_id, job.policy_document = offer.policy_id, offer.policy_document
    charge.state = ChargeState.PENDING
    statement.move(StatementStatus.PENDING, now)
    statement.pending_since = statement.pending_since or now
    operation.setback = operation.outage = None
    operation.failure_kind = operation.failure_code = operation.failure_message = None
    subscription.events.append(Event(EventType.RENEWAL_INVOICED, operation, charge=charge))


def lend_first_credits(subscription: Subscription, now: datetime) -> None:
    """There is no earlier allowance to use meanwhile. The paid period bears what is used of it."""
    is_due = subscription.awaits_first_payment and not subscription.balances
    if is_due and subscription.has_access(now):
        cause = subscription.by_the_clock("before_payment")
        switch_limits(subscription, subscription.purchase, cause, now)


def withdraw(subscription: Subscription, job: Job, now: datetime) -> None:
    """It is no decline. A renewal that is still open is billed anew, as they now pay."""
    if subscription.stops(job):  # It is written off, with what was served after it.
        subscription.entitlement.served_until = None
    close_unpaid(subscription, job, ChargeState.VOID, None, now)
    follow_operation(job, now)
