"""Telling of what is about to happen: a bill, the subscription's end, or the end of grace."""

from dataclasses import replace
from datetime import datetime, timedelta

from domain.catalog.terms import Money
from domain.model.facts import Announcement, Reminder
from domain.model.states import (
    AnnouncementKind,
    EntitlementStatus,
    EventType,
    OperationStatus,
    PeriodKind,
)
from domain.model.subscription import Event, Subscription
from domain.pricing.discounts import undiscounted

_LAST_WARNING = timedelta(days=1)


def remind(subscription: Subscription, now: datetime) -> datetime | None:
    """Send the reminders that are due. Returns when the next one will be."""
    dates = [each(subscription, now) for each in (_of_a_bill, _of_the_end, _of_the_end_of_grace)]
    return min(filter(None, dates), default=None)


def _of_a_bill(subscription: Subscription, now: datetime) -> datetime | None:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    bill_at = subscription.next_attempt_at
    if operation is None or bill_at is None or bill_at <= now:
        return None
    ends_a_pause = bill_at == entitlement.resumes_at
    if operation.status is not OperationStatus.PENDING and not ends_a_pause:
        return None
    if subscription.upgrade or subscription.unanswered_charge or subscription.is_paid_ahead:
        return None
    if not subscription.offer.policy.remind_before:
        return None
    purchase = subscription.purchase
    bill = subscription.bill_of_renewal(purchase)
    if bill is None or purchase.total is None:
        return None
    total = bill.total

    # Kept with the date of the bill, so that a cancel and a change of mind repeat nothing.
    last = sent if (sent := entitlement.reminder) and sent.bill_at == bill_at else None
    is_due, next_at = _due_and_next(subscription, bill_at, last, now)
    told = last.total if last else None
    has_risen = told is not None and _is_more(total, told)
    if is_due or has_risen:
        # A bill can also grow by what is carried, which is no change of price.
        told_price = (last.price or told) if last else None
        is_dearer = has_risen and told_price and _is_more(purchase.total, told_price)
        previous = told_price if is_dearer else subscription.period.cost
        usual = _kind(subscription, ends_a_pause)
        kind = AnnouncementKind.PRICE_CHANGE if is_dearer else usual
        entitlement.reminder = Reminder(now, bill_at, total, purchase.total)
        is_repeat = not is_dearer and (last is not None or _was_noticed(subscription, bill_at))
        announcement = Announcement(
            kind, bill_at, purchase.terms, total, previous, is_repeat=is_repeat
        )
        subscription.events.append(
            Event(EventType.RENEWAL_UPCOMING, operation, announcement=announcement, bill=bill)
        )
    return next_at


def _was_noticed(subscription: Subscription, bill_at: datetime) -> bool:
    notices = subscription.entitlement.notices or ()
    return any(each.is_sent and each.bill_at <= bill_at for each in notices)


def _kind(subscription: Subscription, ends_a_pause: bool) -> AnnouncementKind:
    period, terms = subscription.period, subscription.entitlement.coming_terms
    if ends_a_pause:
        return AnnouncementKind.PAUSE_END
    if period.kind is PeriodKind.TRIAL:
        return AnnouncementKind.TRIAL_END
    # Full prices, since the end of a discount is no rise.
    total, last = undiscounted(subscription.purchase).total, period.sold and period.sold.total
    assert total is not None
    is_the_same = period.terms.gives_the_same_as(terms)
    is_dearer = _is_more(total, last) if last else not subscription.awaits_first_payment
    return AnnouncementKind.PRICE_CHANGE if is_the_same and is_dearer else AnnouncementKind.RENEWAL


def _is_more(new: Money, old: Money) -> bool:
    return new.currency != old.currency or new.amount > old.amount


def _of_the_end(subscription: Subscription, now: datetime) -> datetime | None:
    entitlement = subscription.entitlement
    if subscription.wants_renewal or subscription.upgrade or entitlement.ends_at <= now:
        return None
    if entitlement.status is not EntitlementStatus.ACTIVE:
        return None
    sent = entitlement.ending_reminder
    last = sent if sent and sent.bill_at == entitlement.ends_at else None
    is_due, next_at = _due_and_next(subscription, entitlement.ends_at, last, now)
    if is_due:
        entitlement.ending_reminder = Reminder(now, entitlement.ends_at)
        subscription.events.append(Event(EventType.ENTITLEMENT_ENDING))
    return next_at


def _due_and_next(
    subscription: Subscription, at: datetime, last: Reminder | None, now: datetime
) -> tuple[bool, datetime | None]:
    dates = [at - wait for wait in subscription.offer.policy.remind_before]
    is_due = any(date <= now and (last is None or last.at < date) for date in dates)
    return is_due, min((date for date in dates if date > now), default=None)


def _of_the_end_of_grace(subscription: Subscription, now: datetime) -> datetime | None:
    entitlement, dunning = subscription.entitlement, subscription.entitlement.dunning
    if dunning is None or dunning.was_warned or dunning.grace_ends_at <= now:
        return None
    if now < dunning.grace_ends_at - _LAST_WARNING:
        return dunning.grace_ends_at - _LAST_WARNING
    # Wait for an attempt that is due or under way: it may yet be paid.
    job = subscription.renewal
    setback = job.operation.setback if job and not job.operation.is_due(now) else None
    if entitlement.status is EntitlementStatus.PAST_DUE and setback and setback.declined:
        entitlement.dunning = replace(dunning, was_warned=True)
        subscription.events.append(Event(EventType.GRACE_ENDING, subscription.operation))
    return None
