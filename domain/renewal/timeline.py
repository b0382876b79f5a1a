"""What time alone does to a subscription.

`advance` runs whenever one is locked or shown, and `conclude` before it is saved. So no command
depends on whether a scan came first: the scan only wakes those that nobody touches.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime

from domain.credits import clock
from domain.errors import Refusal
from domain.model.expectation import Expectation
from domain.model.states import EntitlementStatus, EventType, LedgerOperation
from domain.model.subscription import Event, Subscription
from domain.pricing.purchases import Purchase
from domain.renewal import (
    carrying,
    expectations,
    fallback,
    invoices,
    notice_delivery,
    notices,
    reminders,
    schedule,
)
from domain.renewal.holds import follow_pause
from domain.renewal.lapses import record_access

UNREADABLE = (Refusal, ValueError, OverflowError)  # A real run fails on these as invalid_data.


def advance(subscription: Subscription, now: datetime) -> None:
    """Make each change that has come due since the last save, dated when it came due."""
    while (due := subscription.entitlement.wake_at) and due <= now:
        had_access, told = subscription.has_access(due - due.resolution), len(subscription.events)
        _draw_consequences(subscription, due)
        if subscription.has_access(due) != had_access and len(subscription.events) == told:
            subscription.tell("access_ended" if had_access else "access_began")


def conclude(subscription: Subscription, now: datetime) -> None:
    """Draw what follows from the state as it is now, and say when to look again."""
    _conclude(subscription, now)
    if operation := subscription.open_operation:
        operation.expected = _expectation(subscription, now)


def skip_to(subscription: Subscription, now: datetime, then: datetime) -> datetime:
    """On a copy: let time pass, with a notice going out on its date. Returns the time reached."""
    notice_delivery.assume_delivered(subscription.entitlement)
    if (notice := notices.unsent(subscription)) and notice.due_at <= then:
        now = max(now, notice.due_at)
        advance(subscription, now)
        _conclude(subscription, now)
    now = max(now, then)
    advance(subscription, now)
    return now


def restate(subscription: Subscription, now: datetime) -> None:
    """Store the expectation that a save would, and change nothing else."""
    if operation := subscription.open_operation:
        operation.expected = expectations.unknown(subscription)
        with suppress(*UNREADABLE):
            scratch = without_credits(subscription)
            advance(scratch, now)
            _conclude(scratch, now)
            operation.expected = _expectation(scratch, now)


def _expectation(subscription: Subscription, now: datetime) -> Expectation:
    try:
        return expectations.of(subscription, _coming_purchase(subscription, now))
    except UNREADABLE:  # The failure must still be saved.
        return expectations.unknown(subscription)


def _coming_purchase(subscription: Subscription, now: datetime) -> Purchase:
    """Before the attempt, a notice may allow a higher price, or a pause's end redraw the bill."""
    attempt_at = subscription.next_attempt_at
    if attempt_at and (notices.unsent(subscription) or subscription.entitlement.paused):
        subscription = without_credits(subscription)
        skip_to(subscription, now, attempt_at)
    return subscription.purchase


def without_credits(subscription: Subscription) -> Subscription:
    """A copy. No price depends on them, and a consume loads only some of their lots."""
    scratch = subscription.copy()
    scratch.balances, scratch.lots = {}, {}
    return scratch


def _conclude(subscription: Subscription, now: datetime) -> None:
    _draw_consequences(subscription, now)
    # Not in `advance`, since a reminder that was missed may be out of date by now.
    notices.send(subscription, now)
    if remind_at := reminders.remind(subscription, now):
        entitlement = subscription.entitlement
        entitlement.wake_at = min(remind_at, entitlement.wake_at or remind_at)


def _draw_consequences(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    notice_delivery.withdraw_late(entitlement, now)
    schedule.derive(subscription, now)
    if entitlement.paused:
        follow_pause(subscription, now)
        schedule.derive(subscription, now)
    expiry = subscription.expiry()
    if expiry is not None and expiry <= now:
        _expire(subscription, now)
        schedule.derive(subscription, now)
    carrying.drop_at_the_end(subscription, now)
    record_access(subscription, now)
    if fallback.is_due(subscription):
        fallback.fall_back(subscription, now)
    with suppress(*UNREADABLE):  # Its renewal reports that.
        invoices.lend_first_credits(subscription, now)
    clock.catch_up(subscription, now)
    notices.plan(subscription, now)
    ahead = [instant for instant in _turning_points(subscription) if instant and instant > now]
    entitlement.wake_at = min(ahead, default=None)


def _turning_points(subscription: Subscription) -> Iterator[datetime | None]:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    yield subscription.expiry()
    yield from clock.turning_points(subscription)
    yield entitlement.starts_at
    if notice := notices.unsent(subscription):
        yield notice.due_at
    yield from notice_delivery.deadlines(entitlement)
    yield from (job.closes_at for job in subscription.outside_the_schedule)
    if entitlement.paused:
        yield from (entitlement.ends_at, entitlement.resumes_at)
    if operation and operation.starts_at:  # There is no access between the two.
        yield from (entitlement.ends_at, operation.starts_at)


def _expire(subscription: Subscription, now: datetime) -> None:
    operation = subscription.open_operation
    subscription.entitlement.status = EntitlementStatus.EXPIRED
    fallback.note_expiry(subscription)
    if fallback.is_due(subscription):
        return  # Access goes on, so nobody is told of an expiry.
    cause = subscription.by_the_clock("grace_ended" if operation else "period_ended")
    subscription.post(LedgerOperation.EXPIRE, cause, now)
    subscription.events.append(Event(EventType.ENTITLEMENT_EXPIRED, operation))
