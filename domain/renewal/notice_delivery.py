"""A notice of a higher price stands only if it goes out in time: the mail, or else the event.

While it is awaited, everything reckons with it. It is withdrawn no later than at its bill, so no
bill is drawn up on the strength of a notice that is still in the outbox.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta

from domain.model import prices
from domain.model.facts import Delivery, NextBill, Notice
from domain.model.records import Entitlement
from domain.model.subscription import Subscription

LATEST_SENDING = timedelta(days=1)


def await_newest(
    subscription: Subscription,
    now: datetime,
    *,
    by_mail: bool,
    event_number: int | None,
    word_before: NextBill | None,
) -> None:
    """For a notice that is being stored. With no way to tell them, it counts at once."""
    entitlement, wait = subscription.entitlement, subscription.offer.policy.price_notice
    assert entitlement.notices and wait is not None
    *earlier, notice = entitlement.notices
    delivery = None
    if by_mail or event_number:
        too_late_at = notice.bill_at - wait + LATEST_SENDING + timedelta.resolution
        until = max(min(too_late_at, notice.bill_at), subscription.present(now))
        delivery = Delivery(until, by_mail, event_number, word_before=word_before)
        entitlement.wake_at = min(until, entitlement.wake_at or until)
    stored = replace(notice, stored_at=now, awaited=delivery, is_untold=delivery is None)
    entitlement.notices = (*earlier, stored)


def note_mail_sent(entitlement: Entitlement, stored_at: datetime) -> None:
    _change(entitlement, lambda it: _gone_out(it) if it.stored_at == stored_at else it)
    _remember_refusal(entitlement, was_refused=False)


def note_mail_failed(entitlement: Entitlement, stored_at: datetime, *, is_refused: bool) -> None:
    """A mailbox that stays full spares one bill. A fault on our side spares every bill."""
    is_the_second = any(each.notice_was_refused for each in entitlement.known_prices or ())

    def failed(notice: Notice) -> Notice:
        if notice.awaited is None or notice.stored_at != stored_at:
            return notice
        if is_refused and is_the_second:
            return replace(notice, awaited=None, is_untold=True)
        return replace(notice, awaited=replace(notice.awaited, is_refused=is_refused))

    _change(entitlement, failed)


def note_no_address(entitlement: Entitlement, stored_at: datetime) -> None:
    """It was removed, or rejected for good."""

    def without_mail(notice: Notice) -> Notice:
        delivery = notice.awaited
        if delivery is None or notice.stored_at != stored_at:
            return notice
        if delivery.event_number is None:
            return replace(notice, awaited=None, is_untold=True)
        return _after(notice, replace(delivery, by_mail=False))

    _change(entitlement, without_mail)


def note_event_delivered(entitlement: Entitlement, event_number: int) -> None:
    def with_event(notice: Notice) -> Notice:
        delivery = notice.awaited
        if delivery is None or delivery.event_number != event_number:
            return notice
        return _after(notice, replace(delivery, is_event_delivered=True))

    _change(entitlement, with_event)


def assume_delivered(entitlement: Entitlement) -> None:
    """On a copy, for a forecast."""
    _change(entitlement, _gone_out)


def deadlines(entitlement: Entitlement) -> list[datetime]:
    return [each.awaited.until for each in entitlement.notices or () if each.awaited]


def withdraw_late(entitlement: Entitlement, now: datetime) -> None:
    """The rise is then unannounced again, so a notice is planned for a later bill."""
    for notice in entitlement.notices or ():
        if notice.awaited and notice.awaited.until <= now:
            _withdraw(entitlement, notice, notice.awaited)


def withdraw_for_an_early_payment(subscription: Subscription) -> None:
    for notice in subscription.entitlement.notices or ():
        if notice.awaited and notice.bill_at <= prices.next_bill_at(subscription):
            _withdraw(subscription.entitlement, notice, notice.awaited)


def _withdraw(entitlement: Entitlement, notice: Notice, delivery: Delivery) -> None:
    kept = (each for each in entitlement.notices or () if each is not notice)
    entitlement.notices = tuple(kept) or None
    if delivery.is_refused:
        _remember_refusal(entitlement, was_refused=True)
    # They have not read it, so it is neither their reminder nor in need of a correction.
    if entitlement.reminder and entitlement.reminder.bill_at == notice.bill_at:
        entitlement.reminder = None
    if entitlement.last_word and entitlement.last_word.as_of == notice.stored_at:
        entitlement.last_word = delivery.word_before


def _remember_refusal(entitlement: Entitlement, *, was_refused: bool) -> None:
    if known := entitlement.known_prices:
        entitlement.known_prices = tuple(
            replace(it, notice_was_refused=was_refused) for it in known
        )


def _after(notice: Notice, delivery: Delivery) -> Notice:
    is_enough = delivery.is_event_delivered and not delivery.by_mail
    return _gone_out(notice) if is_enough else replace(notice, awaited=delivery)


def _gone_out(notice: Notice) -> Notice:
    return replace(notice, awaited=None, is_untold=False)


def _change(entitlement: Entitlement, change: Callable[[Notice], Notice]) -> None:
    entitlement.notices = tuple(map(change, entitlement.notices or ())) or None
