"""A subscription that began in another system: what it has paid for, and what is to come."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.plans import Discount
from domain.commands.cancel import cancel_renewals
from domain.commands.grant import Grant, grant
from domain.commands.pause import pause
from domain.commands.requests import request
from domain.commands.suspend import suspend
from domain.errors import Invalid
from domain.model.stored import Offer
from domain.model.subscription import Cause, Subscription
from domain.renewal.coverage import Coverage, covering
from domain.renewal.discounts import Offered

_CLOCK_DRIFT = timedelta(minutes=5)


class Standing(StrEnum):
    """Each value is how a summary words it."""

    ACTIVE = "active"
    TRIAL = "in trial"
    LEAVING = "cancelled with paid time left"
    PAUSING = "paused after the paid time"
    SUSPENDED = "suspended"
    ENDED = "ended"
    PAST_DUE = "past due"
    PAYMENT_PENDING = "with a payment pending"
    NOT_BEGUN = "not begun"
    LIFETIME = "with no end"


# The old system may still collect these, and a bill of ours would be a second one.
UNSETTLED = (Standing.PAST_DUE, Standing.PAYMENT_PENDING, Standing.NOT_BEGUN)
LEFT_OUT = (Standing.ENDED, Standing.LIFETIME, *UNSETTLED)


@dataclass(frozen=True, slots=True)
class History:
    """What the old system says about a subscription's dates and state."""

    standing: Standing
    starts_at: datetime
    next_renewal: datetime | None = None
    only_the_day_is_known: bool = False
    cancelled: bool = False
    paid_until: datetime | None = None
    trial_ends_at: datetime | None = None
    ends_at: datetime | None = None
    resumes_at: datetime | None = None
    cycles_left: int | None = None

    def is_over(self, now: datetime) -> bool:
        if self.ends_at or not self.cancelled:
            return self.ends_at is not None and self.ends_at <= now
        last_day = self.paid_until or self.next_renewal
        if self.standing is Standing.TRIAL:
            last_day = last_day or self.trial_ends_at
        return last_day is not None and last_day <= now


@dataclass(frozen=True, slots=True)
class Move:
    """How it goes on here."""

    offer: Offer
    grant: Grant
    paid: Coverage
    standing: Standing
    cancelled: bool
    restarts_at: datetime | None
    resumes_at: datetime | None
    ends_on_a_billing_day: bool  # Which gets no bill, though some systems mean the last one by it.
    discount: Discount | None = None  # The one that `grant` picks. Its periods are those to come.


def plan_move(offer: Offer, grant: Grant, history: History, now: datetime) -> Move:
    paid_until, restarts_at = history.paid_until or history.next_renewal, None
    if history.paid_until and history.next_renewal:
        if history.paid_until > history.next_renewal:
            raise Invalid("renewal_too_early", "it lies before PaidUntil", "NextRenewal")
        restarts_at = history.next_renewal
    if history.cancelled:
        paid_until, restarts_at = history.ends_at or paid_until, None

    trial_end = _end_of_running_trial(history, paid_until, now)
    if trial_end:
        paid = Coverage(trial_end, offer.plan.term, 0, history.starts_at, trial_end)
    else:
        paid = _paid(history, paid_until, offer.plan.term, grant.time_zone, now)
    if restarts_at and restarts_at <= max(paid.ends_at, paid_until or paid.ends_at):
        restarts_at = None

    cancelled, cycles_left = history.cancelled, history.cycles_left
    on_the_day = False
    if history.ends_at and not cancelled:
        to_come, on_the_day = _renewals_before(history.ends_at, paid, restarts_at, grant.time_zone)
        on_the_day &= cycles_left is None or cycles_left > to_come
        if not to_come:
            leaving = plan_move(offer, grant, replace(history, cancelled=True), now)
            return replace(leaving, ends_on_a_billing_day=on_the_day)
        cycles_left = to_come if cycles_left is None else min(to_come, cycles_left)
    cycles = cycles_left if cycles_left is None or trial_end else cycles_left + 1
    grant = replace(grant, trial_ends_at=trial_end, cycles=cycles) if trial_end or cycles else grant

    standing = history.standing
    resumes_at = history.resumes_at if history.resumes_at and history.resumes_at > now else None
    if resumes_at and not cancelled:
        standing = Standing.PAUSING
    elif cancelled and standing is not Standing.SUSPENDED:
        standing = Standing.LEAVING
    elif trial_end and standing is Standing.ACTIVE:
        standing = Standing.TRIAL
    return Move(offer, grant, paid, standing, cancelled, restarts_at, resumes_at, on_the_day)


def move_in(move: Move, cause: Cause, now: datetime) -> Subscription:
    subscription = grant(move.offer, move.grant, move.paid, cause, now, _offered(move))
    if operation := subscription.open_operation:
        if move.restarts_at:
            request(subscription, operation, move.restarts_at, cause, now)
        if move.cancelled:
            cancel_renewals(subscription, cause, now)
        elif move.standing is Standing.PAUSING:
            pause(subscription, cause, now, move.resumes_at)
    if move.standing is Standing.SUSPENDED:
        suspend(subscription, cause, now)
    return subscription


def _offered(move: Move) -> Offered:
    """The running period counts as sold with the discount, so it uses up one more."""
    key, discount = move.grant.picks.discount, move.discount
    if key is None or discount is None:
        return {}
    if discount.periods and not move.grant.trial_ends_at:
        discount = discount.model_copy(update={"periods": discount.periods + 1})
    return {key: discount}


def _end_of_running_trial(
    history: History, paid_until: datetime | None, now: datetime
) -> datetime | None:
    end = history.trial_ends_at
    if history.standing is not Standing.TRIAL and (end is None or end <= now):
        return None
    known = [instant for instant in (end, paid_until) if instant]
    if not known:
        raise Invalid("no_trial_end", "a trial needs this or TrialEndsAt", "NextRenewal")
    if max(known) <= history.starts_at:
        raise Invalid("trial_ends_too_early", "it must lie after StartsAt", "TrialEndsAt")
    return max(known)


def _paid(
    history: History, paid_until: datetime | None, term: str, time_zone: str, now: datetime
) -> Coverage:
    """Its anchor is the end of a past trial or the start, unless `paid_until` fits neither."""
    start = history.starts_at
    anchors = [start]
    if history.trial_ends_at and history.trial_ends_at > start:
        anchors.insert(0, history.trial_ends_at)
    if paid_until is None:
        return covering(anchors[0], term, time_zone, now)
    if paid_until <= start:
        raise Invalid("renewal_before_start", "it must lie after StartsAt", "NextRenewal")
    for anchor in anchors:
        calendar = Calendar(anchor, parse_term(term), find_zone(time_zone))
        before = calendar.index_at(paid_until - datetime.resolution)
        is_prepaid = calendar.boundary(before) > now
        first_paid = min(before, calendar.index_at(max(now, anchor))) if is_prepaid else before
        for index in (before + 1, before):
            if index > 0 and _is_meant(boundary := calendar.boundary(index), paid_until, calendar):
                paid_from = calendar.boundary(min(index - 1, first_paid))
                return Coverage(anchor, term, index, paid_from, boundary)
    boundary = calendar.boundary(before + 1)
    if history.only_the_day_is_known and _same_day(boundary, paid_until, calendar):
        return Coverage(start, term, before + 1, calendar.boundary(first_paid), boundary)
    return Coverage(paid_until, term, 0, calendar.boundary(first_paid), paid_until)


def _is_meant(boundary: datetime, given: datetime, calendar: Calendar) -> bool:
    """Other systems note when their job ran, so a renewal's time of day drifts."""
    if boundary == given:
        return True
    if not (calendar.term.months or calendar.term.days):
        return False
    return abs(boundary - given) <= _CLOCK_DRIFT or _same_day(boundary, given, calendar)


def _same_day(one: datetime, other: datetime, calendar: Calendar) -> bool:
    return one.astimezone(calendar.zone).date() == other.astimezone(calendar.zone).date()


def _renewals_before(
    end: datetime, paid: Coverage, restarts_at: datetime | None, time_zone: str
) -> tuple[int, bool]:
    """How many there are, and whether another would fall on the day of `end`."""
    anchor, first = (restarts_at, 0) if restarts_at else (paid.anchor, paid.end_index)
    calendar = Calendar(anchor, parse_term(paid.term), find_zone(time_zone))
    last = calendar.index_at(end)
    if _is_meant(calendar.boundary(last), end, calendar):
        last -= 1
    return max(0, last - first + 1), _is_meant(
        calendar.boundary(max(last + 1, first)), end, calendar
    )
