"""Upgrade: better terms at once, for a bill of the difference. Nothing changes until it is paid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from domain.calendar import is_same_term, share_left, utc_text
from domain.catalog.currencies import padded, rounded_down
from domain.catalog.terms import Money, Terms
from domain.commands.change import find_offer, open_offer
from domain.commands.change_warnings import odd_price_warnings
from domain.commands.requests import check_renewable, requested
from domain.errors import Conflict
from domain.model.facts import Upgrade
from domain.model.prices import limits_of_a_seat
from domain.model.records import Operation
from domain.model.states import OperationKind
from domain.model.stored import Offer
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.purchases import Purchase, purchase_of
from domain.renewal import schedule
from domain.renewal.carrying import line_of_a_receipt
from domain.renewal.completion import complete_paid
from domain.renewal.coverage import Coverage, covering
from domain.renewal.earlier_choices import warn_of_withdrawals
from domain.renewal.statements import record_paid_elsewhere

# A price can rise while the customer is paying it, so one from this long ago is enough.
CHECKOUT_TIME = timedelta(days=1)


@dataclass(frozen=True, slots=True)
class UpgradeTo:
    """What is None stays as it is today."""

    plan_key: str | None = None
    seats: int | None = None
    price: Money | None = None
    keep_scheduled: bool = False  # An earlier cancel, pause or waiting change.


@dataclass(frozen=True, slots=True)
class Receipt:
    """Of money that the caller's own checkout has taken, in the bill's currency."""

    reference: str
    amount: Decimal


def upgrade(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    wanted: UpgradeTo,
    offers: Mapping[str, Offer],
    receipt: Receipt | None = None,
    priced_at: datetime | None = None,
) -> Operation:
    terms = quote_upgrade(subscription, now, wanted, offers, receipt, priced_at)
    offer = offers[terms.purchase.terms.plan_key]
    job = schedule.new_job(subscription, offer, OperationKind.MANUAL, now, priced=True)
    operation = job.operation
    operation.upgrade, operation.request = terms, requested(operation, cause, now)
    subscription.upgrade, subscription.upgrade_offer = job, offer
    subscription.entitlement.upgrade_id = operation.id
    if receipt:
        paid = Coverage(terms.starts_at, terms.purchase.term, 1, terms.starts_at, terms.ends_at)
        bill = subscription.purchase_for(job)
        record_paid_elsewhere(subscription, job, bill, paid, receipt.reference, now)
        operation.attempt_count += 1
        complete_paid(subscription, job, now)
    return operation


def quote_upgrade(
    subscription: Subscription,
    now: datetime,
    wanted: UpgradeTo,
    offers: Mapping[str, Offer],
    receipt: Receipt | None = None,
    priced_at: datetime | None = None,
) -> Upgrade:
    """It changes nothing but the warnings. `priced_at` is when the price was shown, if earlier."""
    entitlement, period = subscription.entitlement, subscription.period
    check_upgradable(subscription, now)
    starts_at = max(now, entitlement.starts_at)
    is_in_period = starts_at < period.ends_at  # Or in the free time after it.
    is_paid = is_in_period and period.amount is not None
    term_starts_at, term_ends_at = period.last_term(entitlement.time_zone)
    if is_paid and starts_at < term_starts_at and period.starts_at < term_starts_at:
        message = f"Several terms are paid ahead. Upgrade from {utc_text(term_starts_at)} on."
        raise Conflict("paid_ahead", message)

    new = _new_purchase(subscription, wanted, offers, is_paid)
    if new.total is None:
        raise _not_an_upgrade("The new terms cost nothing")
    if is_paid and new.total.currency != period.currency:
        raise _not_an_upgrade(f"The present period was paid in {period.currency}")
    old_price = max(ZERO, (period.amount or ZERO) - period.refunded) if is_paid else ZERO
    starts_a_period = not (is_paid and is_same_term(new.term, period.term))
    new_price, currency = Fraction(new.total.amount), new.total.currency

    def price_at(instant: datetime) -> Decimal:
        since = max(instant, entitlement.starts_at, min(term_starts_at, starts_at))
        share = share_left(term_starts_at, term_ends_at, since) if is_paid else Fraction(0)
        exact = new_price * (1 if starts_a_period else share) - Fraction(old_price) * share
        return rounded_down(exact, currency)

    total = Money(price_at(priced_at or now), currency)
    if total.amount <= 0:
        raise _not_an_upgrade("For the time that is left, the new terms cost no more than the old")
    carried = subscription.carried_onto(total, offers[new.terms.plan_key].policy)
    if receipt:
        carried = line_of_a_receipt(subscription, total, receipt.amount)
        total = _checked_amount(receipt, total, price_at(now - CHECKOUT_TIME), carried)

    ends_at = period.ends_at
    if starts_a_period:
        ends_at = covering(starts_at, new.term, entitlement.time_zone, starts_at).ends_at
    subscription.warnings += odd_price_warnings(wanted.price)
    if entitlement.ends_at > period.ends_at:
        message = f"It ends the free time that would last until {utc_text(entitlement.ends_at)}."
        subscription.warn("free_time_ends", message, "PlanId")
    quoted = Upgrade(
        new,
        total,
        old_price,
        starts_at,
        ends_at,
        starts_a_period,
        closes_at=period.ends_at if is_in_period else entitlement.ends_at,
        keeps_scheduled=wanted.keep_scheduled,
        carried=carried,
    )
    warn_of_withdrawals(subscription, quoted)
    return quoted


def check_upgradable(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    check_renewable(subscription)
    subscription.refuse_if_upgrading()
    subscription.refuse_if_paid_ahead()
    if subscription.unanswered_charge:
        message = "Billing may have charged the open bill. Upgrade once that is paid."
    elif subscription.awaits_first_payment:
        message = "The first bill is not paid. Change the terms, or upgrade once it is paid."
    elif now >= entitlement.ends_at:
        message = "The paid time is over. Change the terms, and retry or renew."
    else:
        return
    raise Conflict("renewal_due", message)


def _new_purchase(
    subscription: Subscription, wanted: UpgradeTo, offers: Mapping[str, Offer], is_paid: bool
) -> Purchase:
    entitlement, period = subscription.entitlement, subscription.period
    plan_key = wanted.plan_key or entitlement.plan_key
    is_new_to_it = plan_key not in (entitlement.plan_key, entitlement.coming_terms.plan_key)
    plan = (open_offer if is_new_to_it else find_offer)(offers, plan_key).plan
    own_price = entitlement.own_price if plan_key == entitlement.plan_key else None
    terms = Terms(plan_key, wanted.seats or entitlement.seats, wanted.price or own_price)
    purchase = purchase_of(terms, plan)
    is_as_sold = is_paid and plan_key == period.plan_key and is_same_term(plan.term, period.term)
    if not is_as_sold or period.amount is None or period.currency is None:
        return purchase
    # More of what this period was sold as, whatever the catalog has done since.
    if plan_key == entitlement.plan_key:
        purchase = replace(purchase, limits=limits_of_a_seat(subscription))
    if wanted.price:
        return purchase
    total = Money(period.amount * terms.seats / period.seats, period.currency)
    return replace(purchase, total=total)


def _checked_amount(
    receipt: Receipt, bill: Money, earlier_price: Decimal, carried: Decimal
) -> Money:
    """What was paid for the upgrade itself."""
    if receipt.amount <= 0 or receipt.amount < min(bill.amount, earlier_price) + carried:
        due = bill.amount + carried
        message = f"The upgrade costs {due:f} {bill.currency}, not {receipt.amount:f}."
        raise Conflict("amount_too_low", message, "Amount")
    return Money(padded(receipt.amount - carried, bill.currency), bill.currency)


def _not_an_upgrade(why: str) -> Conflict:
    return Conflict("not_an_upgrade", f"{why}. Change the terms at the renewal instead.", "PlanId")
