"""Upgrade: better terms at once, for a bill of the difference. Nothing changes until it is paid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from uuid import UUID

from domain.calendar import checked_instant, is_same_term, share_left, utc_text
from domain.catalog.currencies import padded
from domain.catalog.terms import NO_PICKS, Money, Picks, Terms
from domain.commands.change import find_offer, open_offer
from domain.commands.change_warnings import (
    odd_price_warnings,
    warn_of_cycles,
    warn_of_drops,
    warn_of_no_time_to_pay,
)
from domain.commands.receipts import as_paid
from domain.commands.requests import check_renewable, requested
from domain.errors import Conflict, Invalid
from domain.model.facts import Upgrade
from domain.model.prices import allowed_purchase, promised_currency, with_limits_as_bought
from domain.model.records import Operation
from domain.model.states import OperationKind
from domain.model.stored import Offer
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.bills import Itemized
from domain.pricing.discounts import discounted
from domain.pricing.picking import agreed_price, check_picks, with_picks
from domain.pricing.purchases import Purchase, purchase_of
from domain.pricing.upgrade import at_prices_of, upgrade_bill, worth_in
from domain.renewal import discounts, invoices, schedule
from domain.renewal.completion import complete_upgrade
from domain.renewal.coverage import Coverage, covering
from domain.renewal.discounts import NONE_OFFERED, Offered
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
    trial_days: int | None = None  # From a free plan: the new terms start with a trial.
    picks: Picks = NO_PICKS
    # A checkout fixes these two beforehand, so that a restored database asks for the same bill.
    operation_id: UUID | None = None
    agreed_at: datetime | None = None
    payment_method_id: str | None = None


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
    offered: Offered = NONE_OFFERED,
    only_quotes: bool = False,
) -> Operation:
    terms = quote_upgrade(subscription, now, wanted, offers, receipt, priced_at, offered)
    if receipt is None:
        invoices.require_paid(subscription, terms.bill, only_quotes)
    offer = offers[terms.purchase.terms.plan_key]
    has_a_bill = bool(receipt or terms.total.amount)
    job = schedule.new_job(subscription, offer, OperationKind.MANUAL, now, priced=has_a_bill)
    operation = job.operation
    operation.id = wanted.operation_id or operation.id
    operation.upgrade = replace(terms, payment_method_id=wanted.payment_method_id)
    operation.request = requested(operation, cause, now)
    subscription.upgrade, subscription.upgrade_offer = job, offer
    subscription.entitlement.upgrade_id = operation.id
    if receipt:
        paid = Coverage(terms.starts_at, terms.purchase.term, 1, terms.starts_at, terms.ends_at)
        bill = subscription.purchase_for(job)
        record_paid_elsewhere(subscription, job, bill, paid, receipt.reference, now)
    if receipt or not has_a_bill:
        operation.attempt_count += 1
        complete_upgrade(subscription, operation, now)
    return operation


def quote_upgrade(
    subscription: Subscription,
    now: datetime,
    wanted: UpgradeTo,
    offers: Mapping[str, Offer],
    receipt: Receipt | None = None,
    priced_at: datetime | None = None,
    offered: Offered = NONE_OFFERED,
) -> Upgrade:
    """It changes nothing but the warnings. `priced_at` is when the price was shown, if earlier."""
    entitlement, period = subscription.entitlement, subscription.period
    check_upgradable(subscription, now)
    if wanted.trial_days:
        if receipt:
            raise Invalid("invalid", "A trial is not billed. Leave out Paid or the trial.", "Paid")
        length = timedelta(days=wanted.trial_days)
        return _quote_trial(subscription, now, wanted, offers, offered, length)
    since = min(now, max(wanted.agreed_at or now, period.starts_at))
    starts_at = _start(subscription, since, priced_at or now)
    sold = _paid_period(subscription, starts_at)
    new = _new_purchase(subscription, wanted, offers, sold, starts_at)
    starts_a_period = not (sold and is_same_term(new.term, sold.term))
    if sold and not starts_a_period:
        old, old_price = _old_on_the_same_term(subscription, new, offers, sold, starts_at)
    else:
        old, old_price = period.terms, period.kept if sold else ZERO
    given = discounts.pick(wanted.picks.discount, offered, new.terms.plan_key, new.term)
    new = discounted(new, (given or entitlement.discount) if starts_a_period else period.discount)

    def bill_at(instant: datetime) -> Itemized:
        share = _share_left(subscription, instant, starts_at) if sold else Fraction(0)
        return upgrade_bill(new, old, old_price, share, starts_a_period)

    bill, ends_at = bill_at(priced_at or now), period.ends_at
    if starts_a_period:
        if bill.total.amount < 0 or (bill.total.amount == 0 and new.has_a_bill):
            raise _not_an_upgrade("The new terms cost no more than is left of the old")
        ends_at = covering(starts_at, new.term, entitlement.time_zone, starts_at).ends_at
    quoted = Upgrade(
        new,
        bill.total,
        old_price,
        starts_at,
        ends_at,
        starts_a_period,
        closes_at=period.ends_at if starts_at < period.ends_at else entitlement.ends_at,
        keeps_scheduled=wanted.keep_scheduled,
        lines=bill.lines,
        sold_for=period.amount,
        discount=given,
    )
    if receipt:
        waiting, earlier = (
            subscription.waiting_in(bill.total.currency),
            bill_at(now - CHECKOUT_TIME),
        )
        quoted = as_paid(subscription, quoted, receipt.amount, waiting, earlier.total)
        quoted = replace(quoted, overpaid=max(ZERO, quoted.total.amount - bill.total.amount))
    elif bill.total.amount:
        policy = offers[new.terms.plan_key].policy
        quoted = replace(quoted, carried=subscription.carried_onto(bill.total, policy))
    _warn(subscription, wanted, quoted, offers)
    return quoted


def _quote_trial(
    subscription: Subscription,
    now: datetime,
    wanted: UpgradeTo,
    offers: Mapping[str, Offer],
    offered: Offered,
    length: timedelta,
) -> Upgrade:
    entitlement = subscription.entitlement
    if entitlement.trial_ends_at or subscription.period.cost:
        raise trial_used()
    if purchase_of(entitlement.terms, offers[entitlement.plan_key].plan).total:
        raise Conflict("not_an_upgrade", "A trial starts only from a free plan.", "TrialDays")
    starts_at = max(now, entitlement.starts_at)
    new = _new_purchase(subscription, wanted, offers, None, starts_at)
    assert new.total is not None
    nothing = padded(ZERO, new.total.currency)
    quoted = Upgrade(
        new,
        Money(nothing, new.total.currency),
        ZERO,
        starts_at,
        checked_instant(starts_at + length, "TrialDays"),
        starts_a_period=True,
        closes_at=entitlement.ends_at,
        keeps_scheduled=wanted.keep_scheduled,
        lines=tuple(replace(line, amount=nothing) for line in new.lines),
        is_trial=True,
        discount=discounts.pick(wanted.picks.discount, offered, new.terms.plan_key, new.term),
    )
    _warn(subscription, wanted, quoted, offers)
    return quoted


def trial_used() -> Conflict:
    message = "This subscription has had a trial or a priced period. Upgrade without a trial."
    return Conflict("trial_used", message, "TrialDays")


def check_upgradable(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    check_renewable(subscription)
    subscription.refuse_if_upgrading()
    subscription.refuse_if_paid_ahead()
    if subscription.invoice:
        message = "An invoice is open. Upgrade once its payment is recorded."
    elif subscription.unanswered_charge:
        message = "Billing may have charged the open bill. Upgrade once that is paid."
    elif subscription.awaits_first_payment:
        message = "The first bill is not paid. Change the terms, or upgrade once it is paid."
    elif now >= entitlement.ends_at:
        message = "The paid time is over. Change the terms, and retry or renew."
    else:
        return
    raise Conflict("renewal_due", message)


def _start(subscription: Subscription, now: datetime, priced_at: datetime) -> datetime:
    entitlement, period = subscription.entitlement, subscription.period
    # Or a detour through cheaper terms would wipe out the days that were owed.
    if _has_escaped_a_debt(subscription, priced_at) and now < period.ends_at:
        return period.starts_at
    return max(now, entitlement.starts_at)


def _has_escaped_a_debt(subscription: Subscription, at: datetime) -> bool:
    """The period went for less than was owed for it. To pay for another term is no escape."""
    debt, period = subscription.entitlement.changed_debt, subscription.period
    if debt is None or debt.grace_ends_at <= at:
        return False
    price = period.sold.total if period.sold else None
    return price is None or (is_same_term(period.term, debt.term) and price.amount < debt.amount)


def _paid_period(subscription: Subscription, starts_at: datetime) -> Purchase | None:
    """What the time at `starts_at` was sold as. None if it is free."""
    period = subscription.period
    if period.sold is None or starts_at >= period.ends_at:
        return None
    last_term_at, _ = period.last_term(subscription.entitlement.time_zone)
    if max(starts_at, period.starts_at) < last_term_at:
        message = f"Several terms are paid ahead. Upgrade from {utc_text(last_term_at)} on."
        raise Conflict("paid_ahead", message)
    return period.sold


def _share_left(subscription: Subscription, instant: datetime, starts_at: datetime) -> Fraction:
    """Of the paid term, as it was at `instant`. Never less than the upgrade is for."""
    entitlement = subscription.entitlement
    term_starts_at, term_ends_at = subscription.period.last_term(entitlement.time_zone)
    since = min(starts_at, max(instant, entitlement.starts_at, term_starts_at))
    return share_left(term_starts_at, term_ends_at, since)


def _new_purchase(
    subscription: Subscription,
    wanted: UpgradeTo,
    offers: Mapping[str, Offer],
    sold: Purchase | None,
    starts_at: datetime,
) -> Purchase:
    entitlement, period = subscription.entitlement, subscription.period
    plan_key = wanted.plan_key or entitlement.plan_key
    if sold and wanted.picks.currency not in (None, period.currency):
        raise _not_an_upgrade(f"The present period was paid in {period.currency}")
    if plan_key in (entitlement.plan_key, entitlement.coming_terms.plan_key):
        offer = find_offer(offers, plan_key)
        new = allowed_purchase(
            subscription, _new_terms(subscription, wanted, offer), offer, starts_at
        )
    else:
        offer = open_offer(offers, plan_key)
        new = purchase_of(_new_terms(subscription, wanted, offer), offer.plan)
    if sold and plan_key == period.plan_key and is_same_term(new.term, sold.term):
        if plan_key == entitlement.plan_key:
            new = with_limits_as_bought(subscription, new)
        if not wanted.price:
            new = at_prices_of(sold, new)
    if new.total is None:
        raise _not_an_upgrade("The new terms cost nothing")
    if sold and new.total.currency != period.currency:
        raise _not_an_upgrade(f"The present period was paid in {period.currency}")
    return new


def _new_terms(subscription: Subscription, wanted: UpgradeTo, offer: Offer) -> Terms:
    present = subscription.entitlement.terms
    check_picks(wanted.picks, wanted.price, offer.plan)
    earlier = (present, subscription.period.agreed_terms)
    currency = wanted.picks.currency or present.currency
    price = wanted.price or agreed_price(offer.plan_key, currency, earlier)
    seats = wanted.seats or present.seats
    terms = replace(present, plan_key=offer.plan_key, seats=seats, price=price)
    return with_picks(
        terms, wanted.picks, offer.plan, earlier, promised_currency(subscription, offer)
    )


def _old_on_the_same_term(
    subscription: Subscription,
    new: Purchase,
    offers: Mapping[str, Offer],
    sold: Purchase,
    starts_at: datetime,
) -> tuple[Terms, Decimal]:
    """The dearer of what they have and what they paid for, so a gift or a refund stays theirs."""
    terms, kept = subscription.entitlement.terms, subscription.period.kept
    today = allowed_purchase(subscription, terms, offers[terms.plan_key], starts_at)
    present = worth_in(sold, today)
    assert new.total is not None
    if new.total.amount <= present:
        raise _not_an_upgrade("The new terms cost no more than the present ones")
    if present:
        worth = replace(today, term=sold.term, total=Money(present, new.total.currency))
        net = discounted(worth, subscription.period.discount).total
        present = net.amount if net else ZERO
    return (terms, present) if present > kept else (sold.terms, kept)


def _warn(
    subscription: Subscription, wanted: UpgradeTo, quoted: Upgrade, offers: Mapping[str, Offer]
) -> None:
    terms = quoted.purchase.terms
    ends_at = subscription.entitlement.ends_at
    subscription.warnings += odd_price_warnings(wanted.price)
    if ends_at > subscription.period.ends_at:
        message = f"It ends the free time that would last until {utc_text(ends_at)}."
        subscription.warn("free_time_ends", message, "PlanId")
    warn_of_cycles(subscription, quoted.purchase.term)
    warn_of_no_time_to_pay(subscription, offers[terms.plan_key])
    if quoted.discount is None:
        held, new = (
            subscription.entitlement.discount or subscription.period.discount,
            quoted.purchase,
        )
        discounts.warn_if_it_ends(subscription, held, new.terms.plan_key, new.term)
    warn_of_drops(subscription, wanted.picks, subscription.entitlement.terms, terms)
    warn_of_withdrawals(subscription, quoted, offers[terms.plan_key])


def _not_an_upgrade(why: str) -> Conflict:
    return Conflict("not_an_upgrade", f"{why}. Change the terms at the renewal instead.", "PlanId")
