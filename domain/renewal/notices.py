"""Notice of a higher price: which bill it is for, when it goes out, and what it then allows."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from pydantic import ValidationError

from domain.calendar import Calendar, find_zone, is_same_term, parse_term
from domain.catalog.terms import Terms
from domain.errors import NoPrice
from domain.model import prices
from domain.model.facts import Announcement, ListPrice, Notice, Reminder
from domain.model.states import AnnouncementKind, EntitlementStatus, EventType, RenewalReason
from domain.model.subscription import Event, Subscription
from domain.pricing.bills import bill_of
from domain.pricing.purchases import Purchase, at_other_prices, purchase_of
from domain.renewal.discounts import as_announced
from domain.renewal.notice_delivery import LATEST_SENDING


def accept_todays_price(subscription: Subscription) -> None:
    """By a grant, a change of plan, an upgrade or a return from expiry."""
    offer, terms = subscription.offer, subscription.entitlement.coming_terms
    _know(subscription, terms, prices.list_price(terms, offer.plan))
    _keep_notices(subscription, offer.plan_key, after=None)


def note_billed(subscription: Subscription, purchase: Purchase, starts_at: datetime) -> None:
    terms, price = purchase.terms, purchase.seat_price
    if terms.price is None:
        known = prices.known(subscription, terms)
        raised_at = known.raised_at if known else None
        was_refused = known is not None and known.notice_was_refused and known.price == price
        billed = ListPrice(terms.plan_key, purchase.term, price, raised_at, was_refused)
        _know(subscription, terms, billed)
        _keep_notices(subscription, terms.plan_key, after=starts_at)


def _know(subscription: Subscription, terms: Terms, price: ListPrice) -> None:
    entitlement = subscription.entitlement
    plans = {entitlement.plan_key, entitlement.coming_terms.plan_key, subscription.period.plan_key}
    known = entitlement.known_prices or ()
    others = (each for each in known if each.plan_key in plans and not each.is_for(terms))
    entitlement.known_prices = (*others, price)


def _keep_notices(subscription: Subscription, plan_key: str, after: datetime | None) -> None:
    if notices := subscription.entitlement.notices:
        kept = (n for n in notices if n.price.plan_key != plan_key or (after and n.bill_at > after))
        subscription.entitlement.notices = tuple(kept) or None


def note_a_rise(subscription: Subscription, at: datetime) -> datetime | None:
    """Returns since when a notice is owed, if one is. That date outlasts any stop or change."""
    offer, terms = subscription.offer, subscription.entitlement.coming_terms
    if offer.policy.price_notice is None or not (known := prices.known(subscription, terms)):
        return None
    told = prices.announced(subscription, terms) or known
    is_higher = prices.list_price(terms, offer.plan).exceeds(told)
    raised_at = (known.raised_at or at) if is_higher else None
    if raised_at != known.raised_at:
        _know(subscription, terms, replace(known, raised_at=raised_at))
    return raised_at


def plan(subscription: Subscription, now: datetime) -> None:
    """One that is over a day late cannot count from its date, so it is planned anew."""
    entitlement, waiting = subscription.entitlement, unsent(subscription)
    with suppress(ValidationError, NoPrice):  # Its failure must still be saved.
        is_due = waiting and waiting.due_at <= now <= waiting.due_at + LATEST_SENDING
        earliest = waiting.due_at if waiting and is_due else now
        raised_at = note_a_rise(subscription, now)
        notice = _next_notice(subscription, raised_at, earliest) if raised_at else None
        if notice != waiting:
            sent = [each for each in entitlement.notices or () if each.is_sent]
            entitlement.notices = (*sent, notice) if notice else tuple(sent) or None


def unsent(subscription: Subscription) -> Notice | None:
    notices = subscription.entitlement.notices
    return notices[-1] if notices and not notices[-1].is_sent else None


def send(subscription: Subscription, now: datetime) -> None:
    entitlement, notice = subscription.entitlement, unsent(subscription)
    if notice is None or notice.due_at > now or entitlement.notices is None:
        return
    terms = entitlement.coming_terms
    old = prices.announced(subscription, terms)
    full = purchase_of(terms, subscription.offer.plan)
    purchase = as_announced(subscription, full, notice.bill_at)
    total = purchase.total
    assert total is not None and old is not None
    entitlement.notices = (*entitlement.notices[:-1], replace(notice, is_sent=True))
    note_a_rise(subscription, now)  # It is announced, so the next one gets a date of its own.
    if notice.bill_at == subscription.next_attempt_at:  # It serves as that bill's reminder too.
        entitlement.reminder = Reminder(now, notice.bill_at, total)
    previous = as_announced(subscription, at_other_prices(full, old.price), notice.bill_at).total
    kind = AnnouncementKind.PRICE_CHANGE
    told = Announcement(kind, notice.bill_at, terms, total, previous, is_notice=True)
    bill = bill_of(purchase)
    event = Event(EventType.RENEWAL_UPCOMING, subscription.operation, announcement=told, bill=bill)
    subscription.events.append(event)


def _next_notice(
    subscription: Subscription, raised_at: datetime, earliest: datetime
) -> Notice | None:
    entitlement, offer = subscription.entitlement, subscription.offer
    wait = offer.policy.price_notice
    is_needed = prices.needs_notice(entitlement.coming_terms, offer) and subscription.wants_renewal
    if wait is None or not is_needed:
        return None
    is_running = entitlement.status in (EntitlementStatus.ACTIVE, EntitlementStatus.PAST_DUE)
    has_a_date = entitlement.resumes_at is not None if entitlement.paused else is_running
    if not has_a_date or not (bill_at := _first_bill_from(subscription, earliest + wait)):
        return None
    # One that has missed its date goes out at once. Or a stop across each date would avoid it.
    is_missed = _first_bill_from(subscription, min(raised_at, earliest) + wait) != bill_at
    price = prices.list_price(entitlement.coming_terms, offer.plan)
    return Notice(price, earliest if is_missed else bill_at - wait, bill_at)


def _first_bill_from(subscription: Subscription, earliest: datetime) -> datetime | None:
    entitlement, last = subscription.entitlement, subscription.periods[-1]
    first, term = prices.next_bill_at(subscription), subscription.purchase.term
    is_fixed = entitlement.debt or subscription.unanswered_charge or subscription.is_paid_ahead
    if first >= earliest and not is_fixed:
        return first
    is_on_calendar = first == last.ends_at and is_same_term(term, last.term)
    anchor = last.anchor if is_on_calendar else first
    calendar = Calendar(anchor, parse_term(term), find_zone(entitlement.time_zone))
    index = calendar.index_at(max(first, earliest - earliest.resolution)) + 1
    bills_before = index - calendar.index_at(first)
    is_the_last = entitlement.renewal_reason is not RenewalReason.POLICY
    if (is_the_last and not subscription.offer.policy.auto_renew) or (
        entitlement.cycles_left is not None and bills_before >= entitlement.cycles_left
    ):
        return None
    return calendar.boundary(index)
