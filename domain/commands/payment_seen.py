"""The gateway tells of a payment before we have asked."""

from dataclasses import replace
from datetime import datetime

from domain.commands.record_payment import record_payment
from domain.errors import Conflict
from domain.model.book import Payment
from domain.model.states import GatewayKind
from domain.model.subscription import Cause, Subscription


def ask_about_debit(subscription: Subscription, payment_id: str, now: datetime) -> None:
    """Bring the next poll of that pending payment forward. The poll finds out how it ended."""
    for job in subscription.jobs:
        if job and job.charge and job.payment_is_pending and job.charge.payment_id == payment_id:
            setback = job.operation.setback
            if setback and setback.not_before:
                job.operation.setback = replace(setback, not_before=min(setback.not_before, now))


def adopt_payment(
    subscription: Subscription,
    payment: Payment,
    customer_id: str | None,
    gateway: GatewayKind,
    cause: Cause,
    now: datetime,
) -> None:
    """Pay the open renewal with it. After a refusal, `subscription` must not be saved."""
    entitlement, job = subscription.entitlement, subscription.renewal
    assert payment.reference is not None
    if job is None or not job.operation.is_open:
        raise Conflict("not_open", "No renewal is open.")
    if customer_id != (entitlement.billing_customer_id or entitlement.owner_id):
        raise Conflict("payment_differs", "Another customer made it.")
    paid_until = entitlement.ends_at
    declined_start = job.charge.starts_at if job.charge else None
    # Only this tells what the bill is, since a return from expiry draws it up again.
    record_payment(subscription, job.operation, payment.reference, cause, now)
    charge = job.charge
    assert charge is not None
    if (payment.total.amount, payment.total.currency) != (charge.amount, charge.currency):
        raise Conflict("payment_differs", f"The bill is {charge.amount:f} {charge.currency}.")
    if payment.starts_at not in (paid_until, declined_start, charge.starts_at):
        raise Conflict("payment_differs", "It is for another period than the open renewal.")
    charge.gateway, charge.payment_id = gateway, payment.reference
