"""Record that money of a paid bill went back. We send none ourselves."""

from copy import copy
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from math import ceil

from domain.calendar import utc_text
from domain.catalog.currencies import padded, rounded_down
from domain.catalog.terms import Money
from domain.commands.record_payment import checked_money_time
from domain.commands.suspend import put_on_hold
from domain.errors import Conflict, Invalid
from domain.model.job import Job
from domain.model.particulars import Particulars
from domain.model.records import Charge, Period, Refund, new_id
from domain.model.states import (
    ChargeState,
    EntitlementStatus,
    EventType,
    LedgerOperation,
    RefundKind,
)
from domain.model.subscription import Cause, Event, Subscription
from domain.renewal import carrying
from domain.renewal.replaced import amend

_PLACES = 6  # As many as a price can have.


@dataclass(frozen=True, slots=True)
class MoneyBack:
    amount: Decimal | None = None  # None is what is left, or for a chargeback the whole payment.
    kind: RefundKind = RefundKind.REFUND
    at: datetime | None = None  # When the money moved. None is now.
    reverses: str | None = None  # The reference of an earlier one, whose money came back to us.


def record_refund(
    subscription: Subscription, job: Job, back: MoneyBack, cause: Cause, now: datetime
) -> Refund:
    """`job` is that of any of the subscription's bills, however old."""
    operation, statement, charge = job.operation, job.statement, job.charge
    if statement is None or charge is None or charge.state is not ChargeState.PAID:
        raise Conflict("not_paid", "No payment is recorded for this bill, so none can go back.")
    if not charge.amount:
        raise Conflict("not_paid", "This bill took no money, so none can go back.")
    refund = Refund(
        new_id(),
        statement.id,
        back.kind,
        _checked_amount(back, charge),
        charge.currency,
        checked_money_time(back.at, now, "RefundedAtUtc"),
        now,
        cause.actor_id,
        cause.external_reference,
    )
    if charge.answered_at and refund.refunded_at < charge.answered_at:
        message = f"That is before the payment, which is dated {utc_text(charge.answered_at)}."
        subscription.warn("refund_before_payment", message, "RefundedAtUtc")

    is_chargeback = back.kind is RefundKind.CHARGEBACK
    reason = "charged_back" if is_chargeback else "refunded"
    cause = replace(cause, operation_id=operation.id, reason_code=reason)
    _add(subscription, refund, reason, cause, now)
    _count(subscription, job, refund.amount, cause, now)
    subscription.events.append(Event(EventType.PAYMENT_REFUNDED, operation, refund=refund))
    if is_chargeback and _chargeback_suspends(subscription):
        put_on_hold(subscription, cause, now)
    return refund


def reverse_refund(
    subscription: Subscription, job: Job, refund: Refund, at: datetime, cause: Cause, now: datetime
) -> Refund:
    """The money came back to us: a dispute was won, or a refund failed. Access stays as it is."""
    operation = job.operation
    reversal = replace(
        refund,
        id=new_id(),
        amount=-refund.amount,
        refunded_at=max(at, refund.refunded_at),
        recorded_at=now,
        actor_id=cause.actor_id,
        external_reference=cause.external_reference,
    )
    reason = "dispute_won" if refund.kind is RefundKind.CHARGEBACK else "refund_failed"
    cause = replace(cause, operation_id=operation.id, reason_code=reason)
    _add(subscription, reversal, reason, cause, now)
    _count(subscription, job, reversal.amount, cause, now)
    return reversal


def _count(
    subscription: Subscription, job: Job, amount: Decimal, cause: Cause, now: datetime
) -> None:
    statement, charge = job.statement, job.charge
    assert statement is not None and charge is not None
    statement.updated_at = now
    if job.operation.undone:
        _count_after_an_undo(subscription, charge, amount, cause, now)
        return
    before = copy(charge)
    charge.refunded += amount
    carrying.follow_refund(subscription, charge, amount, cause, now)
    if job.operation.pack:  # It is no part of any period's worth.
        return
    if job.is_paid_ahead:  # That period takes them over when it is added.
        return
    _lower_the_periods_worth(subscription.period, job, before, charge)
    replaced = subscription.entitlement.replaced
    if replaced and replaced.operation_id != job.operation.id:
        # Without that upgrade, a surplus that it has spent would have been there to cancel.
        was, is_now = _with_surplus_unspent(before), _with_surplus_unspent(charge)
        cancelled = charge.surplus_refunded - before.surplus_refunded
        forgiven = replaced.forgiven + is_now.surplus_refunded - was.surplus_refunded - cancelled
        earlier = copy(replaced.periods[0])
        _lower_the_periods_worth(earlier, job, was, is_now)
        periods = (earlier, *replaced.periods[1:])
        amend(subscription, periods=periods, forgiven=max(Decimal(0), forgiven))


def _with_surplus_unspent(charge: Charge) -> Charge:
    cancelled = max(charge.surplus_refunded, min(charge.refunded, charge.surplus))
    return replace(charge, surplus_refunded=cancelled)


def _count_after_an_undo(
    subscription: Subscription, charge: Charge, amount: Decimal, cause: Cause, now: datetime
) -> None:
    """The bill buys nothing, so whatever we hold of it is carried for the customer."""
    kept = charge.kept
    charge.refunded += amount
    waiting = max(Decimal(0), -subscription.entitlement.carried_in(charge.currency))
    carrying.carry(subscription, min(kept - charge.kept, waiting), charge.currency, cause, now)


def _add(
    subscription: Subscription, refund: Refund, kind: str, cause: Cause, now: datetime
) -> None:
    subscription.added.append(refund)
    entry = subscription.post(LedgerOperation.ADJUST, cause, now)
    amount = Money(abs(refund.amount), refund.currency)
    entry.particulars = Particulars(kind, amount=amount, at=refund.refunded_at)


def _checked_amount(back: MoneyBack, charge: Charge) -> Decimal:
    amount, currency = back.amount, charge.currency
    if amount is not None and amount <= 0:
        raise Invalid("invalid", "The amount that went back must be above zero.", "Amount")
    if (
        amount
        and _has_a_fraction(amount, currency)
        and not _has_a_fraction(charge.amount, currency)
    ):
        message = f"{amount:f} is finer than the smallest unit of {currency}."
        raise Invalid("invalid", message, "Amount")
    if back.kind is RefundKind.CHARGEBACK:  # The bank takes what it takes, whatever we refunded.
        return padded(amount or charge.amount, currency)
    left = padded(charge.kept, currency)
    paid = f"{charge.amount:f} {currency}"
    if not left:
        raise Conflict("already_refunded", f"All of the {paid} has gone back already.")
    if amount is not None and amount > left:
        message = f"Of the {paid} that was paid, at most {left:f} can still go back."
        raise Conflict("amount_too_high", message, "Amount")
    return left if amount is None else padded(amount, currency)


def _has_a_fraction(amount: Decimal, currency: str) -> bool:
    return rounded_down(Fraction(amount), currency) != amount


def _lower_the_periods_worth(period: Period, job: Job, before: Charge, after: Charge) -> None:
    """By the refunded share of what the bill added to it. An upgrade counts only the rest."""
    assert job.statement is not None
    upgrade = job.operation.upgrade
    overpaid = upgrade.overpaid if upgrade else Decimal(0)  # It bought nothing, and goes first.
    price = after.amount - job.statement.carried - after.surplus - overpaid

    def refunded_of_the_price(charge: Charge) -> Decimal:
        return min(price, max(Decimal(0), charge.refunded - charge.surplus_refunded - overpaid))

    amount = refunded_of_the_price(after) - refunded_of_the_price(before)
    if not amount or job.operation.period_number < period.number or period.amount is None:
        return
    added = price  # So the unused time that went into a new period stays the customer's.
    if upgrade and not upgrade.starts_a_period:
        assert upgrade.purchase.total is not None
        added = max(Decimal(0), upgrade.purchase.total.amount - upgrade.old_price)
    exact = Fraction(added) * Fraction(abs(amount)) / Fraction(price)
    rounded_up = Decimal(ceil(exact * 10**_PLACES)).scaleb(-_PLACES)
    refunded = period.refunded + rounded_up.copy_sign(amount)
    period.refunded = max(Decimal(0), min(period.amount, refunded))


def _chargeback_suspends(subscription: Subscription) -> bool:
    """An expired customer too, whom a retry or an uncancel would otherwise bill again."""
    entitlement = subscription.entitlement
    if entitlement.is_suspended or entitlement.status is EntitlementStatus.REVOKED:
        return False
    return subscription.offer.policy.on_chargeback == "suspend"
