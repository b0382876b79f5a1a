"""Amounts that wait for the next bill in their currency. Above zero, the customer owes them."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.catalog.terms import Money
from domain.model.job import Job
from domain.model.particulars import Particulars
from domain.model.records import Charge
from domain.model.states import EntitlementStatus
from domain.model.subscription import ZERO, Cause, Subscription
from domain.renewal.replaced import amend

_ENDED = (EntitlementStatus.EXPIRED, EntitlementStatus.REVOKED)


def carry(
    subscription: Subscription,
    amount: Decimal,
    currency: str,
    cause: Cause,
    now: datetime,
    kind: str = "carried",
) -> None:
    """`carried` changes only here, so it equals the sum of its ledger entries."""
    if not amount:
        return
    entitlement = subscription.entitlement
    rest = Money(entitlement.carried_in(currency) + amount, currency)
    others = tuple(each for each in entitlement.carried or () if each.currency != currency)
    entitlement.carried = ((*others, rest) if rest.amount else others) or None
    what = Particulars(kind, amount=Money(amount, currency))
    subscription.note(what, replace(cause, reason_code=kind), now)


def spend(subscription: Subscription, job: Job, now: datetime) -> None:
    """The bill is paid, and its `carried` line with it."""
    statement, charge = job.statement, job.charge
    assert statement is not None and charge is not None
    if not statement.carried:
        return
    cause = replace(
        subscription.by_the_clock("carried_billed"),
        correlation_id=job.operation.correlation,
        operation_id=job.operation.id,
    )
    carry(subscription, -statement.carried, charge.currency, cause, now, "carried_billed")


def carry_surplus(
    subscription: Subscription, charge: Charge, surplus: Decimal, cause: Cause, now: datetime
) -> None:
    """That much of a payment has bought nothing, and comes off the next bill."""
    charge.surplus += surplus
    carry(subscription, -surplus, charge.currency, cause, now)


def follow_refund(
    subscription: Subscription, charge: Charge, amount: Decimal, cause: Cause, now: datetime
) -> None:
    """`charge.refunded` has changed by `amount`, which first cancels its surplus.

    What a later bill has used stays used. With no bill to come, any refund pays the rest out.
    """
    if amount < 0:  # The money came back to us.
        part = min(ZERO, charge.refunded - charge.surplus_refunded)
    else:
        waiting = -subscription.entitlement.carried_in(charge.currency)
        entitlement = subscription.entitlement
        has_ended = entitlement.status in _ENDED or entitlement.has_fallen_back
        its_own = waiting if has_ended else charge.surplus - charge.surplus_refunded
        part = max(ZERO, min(amount, waiting, its_own))
    charge.surplus_refunded += part
    carry(subscription, part, charge.currency, cause, now)


def drop_at_the_end(subscription: Subscription, now: datetime) -> None:
    """What the customer owes is forgiven, once no bill that holds it can still be paid."""
    entitlement = subscription.entitlement
    if not entitlement.carried or entitlement.status not in _ENDED:
        return
    if subscription.upgrade or subscription.unanswered_charge:
        return
    for rest in entitlement.carried:
        if (owed := min(rest.amount, subscription.waiting_in(rest.currency))) > 0:
            cause = subscription.by_the_clock("carried_dropped")
            carry(subscription, -owed, rest.currency, cause, now, "carried_dropped")
            if replaced := entitlement.replaced:
                amend(subscription, forgiven=replaced.forgiven + owed)
