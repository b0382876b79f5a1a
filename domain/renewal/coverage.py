"""Which period a grant or a renewal pays for."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from domain.calendar import Calendar, find_zone, is_same_term, parse_term
from domain.model.facts import PackOrder, Upgrade
from domain.model.records import Operation
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription

_LONGEST_WAIT_FOR_A_RETURN = timedelta(days=1)


@dataclass(frozen=True, slots=True)
class Coverage:
    """A period, and the calendar on which it ends."""

    anchor: datetime
    term: str
    end_index: int
    starts_at: datetime
    ends_at: datetime
    skipped: int = 0


@dataclass(frozen=True, slots=True)
class TooFarBehind:
    periods: int


def covering(anchor: datetime, term: str, time_zone: str, instant: datetime) -> Coverage:
    """The period that covers `instant`, or the first one if `instant` lies before the anchor."""
    calendar = Calendar(anchor, parse_term(term), find_zone(time_zone))
    index = calendar.index_at(max(anchor, instant))
    return Coverage(anchor, term, index + 1, calendar.boundary(index), calendar.boundary(index + 1))


def outside_coverage(bill: Upgrade | PackOrder) -> Coverage:
    return Coverage(bill.starts_at, bill.billed.term, 1, bill.starts_at, bill.ends_at)


def next_coverage(
    subscription: Subscription, operation: Operation, term: str, now: datetime
) -> Coverage | TooFarBehind:
    if operation.outside:
        return outside_coverage(operation.outside)
    has_its_start = operation.starts_at or subscription.is_in_arrears
    returned_at = None if has_its_start else time_of_return(subscription, term, now)
    keeps_anchor = subscription.offer.policy.after_lapse == "keep_anchor"
    fresh_start = None if keeps_anchor and not subscription.awaits_first_payment else returned_at
    anchor, first, starts_at = _opening(
        subscription, term, operation.starts_at or fresh_start, returned_at
    )
    calendar = Calendar(anchor, parse_term(term), find_zone(subscription.entitlement.time_zone))

    index = calendar.index_at(returned_at) if returned_at else first
    ends_at = calendar.boundary(index + 1)
    if ends_at <= max(now, starts_at) and not operation.is_backdated:
        caught_up = _catch_up(subscription, calendar, index, max(now, starts_at))
        if isinstance(caught_up, TooFarBehind):
            return caught_up
        index, ends_at = caught_up, calendar.boundary(caught_up + 1)
    if index != first:  # Otherwise the stored end: new time zone rules must not open a gap.
        starts_at = calendar.boundary(index)
    return Coverage(anchor, term, index + 1, starts_at, ends_at, index - first)


def _opening(
    subscription: Subscription, term: str, restart: datetime | None, returned_at: datetime | None
) -> tuple[datetime, int, datetime]:
    """The calendar's anchor, and the index and time of its first boundary that is not paid for."""
    last = subscription.periods[-1]
    if restart:
        return restart, 0, restart
    if is_same_term(term, last.term):
        return last.anchor, last.end_index, last.ends_at
    starts_at = last.ends_at
    if returned_at:  # The new term starts where the old calendar's present period does.
        old = covering(last.anchor, last.term, subscription.entitlement.time_zone, returned_at)
        starts_at = max(starts_at, old.starts_at)
    return starts_at, 0, starts_at


def _catch_up(
    subscription: Subscription, calendar: Calendar, owed: int, now: datetime
) -> int | TooFarBehind:
    """Which period to bill, when the first one that is owed is over already."""
    entitlement, policy = subscription.entitlement, subscription.operation_policy
    # A zone that drops a whole day makes one daily period empty; index_at steps over it.
    oldest, latest = calendar.index_at(calendar.boundary(owed)), calendar.index_at(now)
    if entitlement.cycles_left:
        latest = min(latest, oldest + entitlement.cycles_left - 1)
    may_skip = entitlement.past_purchase is None and not entitlement.pays_by_invoice
    if policy.catch_up == "latest" and may_skip:
        return latest
    released, behind = entitlement.catch_up_until, latest - oldest + 1
    is_released = released is not None and calendar.boundary(oldest) <= released
    was_billed = subscription.statement or entitlement.dunning
    if behind > policy.max_catch_up and not (is_released or was_billed):
        return TooFarBehind(behind)
    return oldest


def periods_served(subscription: Subscription, coverage: Coverage) -> int:
    """The period itself, and those skipped before it unless they were spent without access."""
    entitlement, returned_at = subscription.entitlement, subscription.returned_at
    if returned_at is None:
        return 1 + coverage.skipped
    if entitlement.status is EntitlementStatus.EXPIRED:
        return 1
    first = covering(coverage.anchor, coverage.term, entitlement.time_zone, returned_at)
    return 1 + max(0, coverage.end_index - first.end_index)


def time_of_return(subscription: Subscription, term: str, now: datetime) -> datetime | None:
    """From when there is something to pay for, if access has lapsed since the paid period."""
    entitlement, returned_at = subscription.entitlement, subscription.returned_at
    if subscription.must_pay_first and now > entitlement.ends_at:
        # There is no access until the bill is paid, so a return that we kept waiting starts now.
        patience = min(_LONGEST_WAIT_FOR_A_RETURN, parse_term(term).average_length)
        if now - (returned_at or entitlement.ends_at) >= patience:
            return now
    return returned_at
