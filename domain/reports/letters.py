"""Which mail a customer gets, and whether it still holds when its turn comes."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from enum import StrEnum

from pydantic import ValidationError

from domain.catalog.terms import Money, Terms
from domain.errors import NoPrice
from domain.model.facts import NextBill
from domain.model.records import LedgerEntry
from domain.model.states import (
    AnnouncementKind,
    EffectiveState,
    EntitlementStatus,
    EventType,
    FailureKind,
    LedgerOperation,
)
from domain.model.subscription import Event, Subscription
from domain.pricing.discounts import discounted
from domain.pricing.lines import Lines
from domain.pricing.purchases import purchase_of
from domain.renewal import fallback
from domain.renewal.discounts import as_announced
from domain.reports.last_word import agree, has_come_true, has_returned, next_bill


class LetterKind(StrEnum):
    PAYMENT_FAILED = "payment_failed"
    ACCESS_ENDING = "access_ending"
    ACCESS_ENDED = "access_ended"
    FELL_BACK = "fell_back"
    BILL_COMING = "bill_coming"
    SUBSCRIPTION_ENDING = "subscription_ending"
    CANCELLED = "cancelled"
    PAYMENT_RECOVERED = "payment_recovered"
    NEXT_BILL = "next_bill"
    NEW_LINK = "new_link"


@dataclass(frozen=True, slots=True)
class Letter:
    """All that a mail says but names, so that it reads the same when it is shown later."""

    kind: LetterKind
    at: datetime  # When its cause happened.
    period_number: int
    terms: Terms
    total: Money | None
    date: datetime  # Of a bill, or of the end of access or of the paid time.
    previous: Money | None = None
    bill_kind: AnnouncementKind | None = None
    is_cancelled: bool = False
    is_declined: bool = False
    is_first_payment: bool = False
    is_payment_under_way: bool = False
    is_invoiced: bool = False  # The bill that is out, or else those to come.
    lines: Lines = ()  # Of `total`.
    fallback: str | None = None  # The free plan that it moves to, or has moved to.
    stays: bool = False  # It is on that plan already.
    grace_ends_at: datetime | None = None  # On a correction, which may replace a warning.
    also_corrects: bool = False  # An earlier mail, so it needs a successor if it is dropped.
    can_go_back: bool = (
        True  # Their page offers the plan that has ended, or that it fell back from.
    )


# When both arise at once, the second says all that the first would.
_SAID_BY = {
    LetterKind.ACCESS_ENDING: LetterKind.PAYMENT_FAILED,
    LetterKind.ACCESS_ENDED: LetterKind.CANCELLED,
    LetterKind.SUBSCRIPTION_ENDING: LetterKind.CANCELLED,
}


def letters_for(subscription: Subscription, now: datetime) -> list[Letter]:
    """For a subscription that is about to be saved, which remembers what the last of them says."""
    entitlement, letters = subscription.entitlement, _of_its_events(subscription, now)
    said = entitlement.last_word
    if not (letters or said):
        return []
    # A receipt says nothing of the next bill.
    is_receipt = bool(letters) and letters[-1].kind is LetterKind.PAYMENT_RECOVERED
    is_settled = is_receipt or (said and has_come_true(said, subscription, now))
    if letters and not is_receipt:
        bill = next_bill(subscription, now)
        if said and bill and not is_settled and not agree(said, bill, now):
            last = letters[-1]
            if last.kind is LetterKind.BILL_COMING and bill.date < last.date:
                # A notice for a later bill says nothing of the next one.
                letters[:0] = correction(subscription, bill, now)
            else:
                letters[-1] = replace(last, also_corrects=True)
        entitlement.last_word = bill
    elif is_settled and not (said and has_returned(said, subscription)):
        entitlement.last_word = None
    elif said and (bill := next_bill(subscription, now)) and not agree(said, bill, now):
        letters += correction(subscription, bill, now)
    return letters


def correction(subscription: Subscription, bill: NextBill, now: datetime) -> list[Letter]:
    """It makes `bill` the last word. Somebody who is revoked gets no letter."""
    entitlement = subscription.entitlement
    entitlement.last_word = bill
    number, terms = entitlement.period_number, entitlement.coming_terms
    letter = Letter(LetterKind.NEXT_BILL, now, number, terms, bill.total, bill.date)
    if entitlement.status is EntitlementStatus.EXPIRED and subscription.is_declined:
        letter = replace(letter, is_declined=True)  # They tried to come back.
    with suppress(ValidationError, NoPrice):
        if (itemized := subscription.bill) and itemized.total == bill.total:
            letter = replace(letter, lines=itemized.lines)
        if bill.total and _is_at_stake(subscription, now):
            ends_at, free_plan = entitlement.grace_ends_at, fallback.plan_ahead(subscription)
            letter = replace(letter, grace_ends_at=ends_at, fallback=free_plan)
    return [letter] if is_still_true(letter, subscription, now) else []


def _is_at_stake(subscription: Subscription, now: datetime) -> bool:
    """They lose their plan unless they see to a declined bill."""
    is_in_grace = subscription.effective_state(now) is EffectiveState.IN_GRACE
    is_on_its_way = subscription.payment_is_pending or subscription.is_paid_ahead
    is_owed = subscription.entitlement.dunning is not None and not is_on_its_way
    return is_in_grace and is_owed and not fallback.only_stays(subscription)


def _of_its_events(subscription: Subscription, now: datetime) -> list[Letter]:
    letters = []
    for event in subscription.events:
        with suppress(ValidationError, NoPrice):  # It must still be saved.
            letter = _letter(subscription, event, now)
            if letter and is_still_true(letter, subscription, now):
                letters.append(letter)
    kinds = {each.kind for each in letters}
    return [each for each in letters if _SAID_BY.get(each.kind) not in kinds]


def _letter(subscription: Subscription, event: Event, now: datetime) -> Letter | None:
    entitlement = subscription.entitlement
    lines = event.bill.lines if event.bill else ()
    match event.type:
        case EventType.RENEWAL_FAILED if _is_first_decline(subscription):
            return _write(LetterKind.PAYMENT_FAILED, subscription, now)
        case EventType.GRACE_ENDING if not fallback.only_stays(subscription):
            return _write(LetterKind.ACCESS_ENDING, subscription, now)
        case EventType.ENTITLEMENT_EXPIRED if not subscription.awaits_first_access:
            return _write(LetterKind.ACCESS_ENDED, subscription, _expired_at(subscription))
        case EventType.ENTITLEMENT_FELL_BACK if (fall := entitlement.fall) and fall.at:
            number = entitlement.period_number
            letter = Letter(LetterKind.FELL_BACK, fall.at, number, fall.terms, None, fall.at)
            was_unpaid = event.operation is not None
            return replace(letter, is_declined=was_unpaid, fallback=entitlement.plan_key)
        case EventType.RENEWAL_UPCOMING if bill := event.announcement:
            letter = _write(LetterKind.BILL_COMING, subscription, now)
            letter = replace(letter, terms=bill.terms, total=bill.total, date=bill.at)
            is_old_news = bill.is_repeat and bill.kind is AnnouncementKind.PRICE_CHANGE
            kind = AnnouncementKind.RENEWAL if is_old_news else bill.kind
            return replace(letter, previous=bill.previous, bill_kind=kind, lines=lines)
        case EventType.ENTITLEMENT_ENDING:
            return _write(LetterKind.SUBSCRIPTION_ENDING, subscription, now)
        case EventType.ENTITLEMENT_CHANGED if event.reason == "cancelled":
            if entitlement.cancellation:
                return _write(LetterKind.CANCELLED, subscription, entitlement.cancellation.at)
        case EventType.RENEWAL_COMPLETED if event.reason == "recovered":
            if (paid := event.bill) and paid.total.amount:
                letter = _write(LetterKind.PAYMENT_RECOVERED, subscription, now)
                return replace(letter, terms=entitlement.terms, total=paid.total, lines=lines)
    return None


def _write(kind: LetterKind, subscription: Subscription, at: datetime) -> Letter:
    entitlement, purchase = subscription.entitlement, subscription.purchase
    is_under_way = subscription.unanswered_charge is not None
    if kind is LetterKind.ACCESS_ENDED and not is_under_way:  # A return pays today's price.
        purchase = purchase_of(entitlement.coming_terms, subscription.offer.plan)
        purchase = discounted(purchase, entitlement.discount)
    bill = subscription.bill_of_renewal(purchase)
    return Letter(
        kind,
        at,
        entitlement.period_number,
        purchase.terms,
        bill.total if bill else None,
        _date(kind, subscription) or at,
        is_cancelled=subscription.is_cancelled,
        is_declined=entitlement.dunning is not None and not subscription.is_cancelled,
        is_first_payment=subscription.awaits_first_access,
        is_payment_under_way=is_under_way,
        is_invoiced=bool(subscription.invoice) if is_under_way else entitlement.pays_by_invoice,
        lines=bill.lines if bill else (),
        fallback=fallback.plan_ahead(subscription),
        stays=fallback.only_stays(subscription),
        can_go_back=subscription.is_declined
        or (subscription.is_cancelled and entitlement.renewal_reason is not None),
    )


def _date(kind: LetterKind, subscription: Subscription) -> datetime | None:
    entitlement, charge = subscription.entitlement, subscription.charge
    if kind is LetterKind.ACCESS_ENDED:
        return None
    if kind in (LetterKind.PAYMENT_FAILED, LetterKind.ACCESS_ENDING):
        return entitlement.grace_ends_at
    return charge.ends_at if charge and subscription.is_paid_ahead else entitlement.ends_at


def _is_first_decline(subscription: Subscription) -> bool:
    dunning, operation = subscription.entitlement.dunning, subscription.operation
    setback = operation.setback if operation else None
    if dunning is None or setback is None or not setback.declined:
        return False
    return dunning.declined_at == (setback.at,) and not dunning.other_cards


def _expired_at(subscription: Subscription) -> datetime:
    entries = (each for each in subscription.added if isinstance(each, LedgerEntry))
    return max(each.occurred_at for each in entries if each.operation is LedgerOperation.EXPIRE)


def is_still_true(letter: Letter, subscription: Subscription, now: datetime) -> bool:
    entitlement, state = subscription.entitlement, subscription.effective_state(now)
    if state is EffectiveState.REVOKED:
        return letter.kind is LetterKind.NEW_LINK
    match letter.kind:
        case LetterKind.NEW_LINK:
            return True
        case LetterKind.PAYMENT_FAILED:
            is_at_stake = state is EffectiveState.IN_GRACE or subscription.awaits_first_payment
            return is_at_stake and _is_unpaid(letter, subscription)
        case LetterKind.ACCESS_ENDING:
            is_at_stake = state is EffectiveState.IN_GRACE and _grace_runs_out(subscription, now)
            return is_at_stake and _is_unpaid(letter, subscription)
        case LetterKind.ACCESS_ENDED:
            return state is EffectiveState.EXPIRED and _reads_the_same(letter, subscription)
        case LetterKind.FELL_BACK:
            stays = entitlement.coming_terms.plan_key == letter.fallback
            return stays and entitlement.fall is not None and entitlement.fall.at == letter.at
        case LetterKind.BILL_COMING:
            return _is_coming(letter, subscription, now)
        case LetterKind.SUBSCRIPTION_ENDING:
            last = entitlement.ending_reminder
            is_newest = last and (last.at, last.bill_at) == (letter.at, entitlement.ends_at)
            return bool(is_newest) and subscription.has_access(now) and not _goes_on(subscription)
        case LetterKind.CANCELLED:
            stands = entitlement.cancellation and entitlement.cancellation.at == letter.at
            # It allows for a payment under way, which would move the date.
            is_on_time = letter.date == _date(letter.kind, subscription)
            return bool(stands) and (is_on_time or letter.is_payment_under_way)
        case LetterKind.NEXT_BILL:
            # It corrects an earlier mail, so only a later one makes it needless.
            if entitlement.last_word is None:  # Its bill has been paid.
                return not (letter.grace_ends_at or letter.at < letter.date <= now)
            return entitlement.last_word == NextBill(letter.at, letter.date, letter.total)
        case LetterKind.PAYMENT_RECOVERED:
            is_in_order = entitlement.status is EntitlementStatus.ACTIVE
            return is_in_order and now < letter.date and not subscription.period.refunded


def _reads_the_same(letter: Letter, subscription: Subscription) -> bool:
    anew = _write(letter.kind, subscription, letter.at)
    is_same_period = anew.period_number == letter.period_number
    return is_same_period and (anew.total, anew.date) == (letter.total, letter.date)


def _goes_on(subscription: Subscription) -> bool:
    return subscription.wants_renewal or subscription.upgrade is not None


def _is_unpaid(letter: Letter, subscription: Subscription) -> bool:
    """And it is for the customer to do something about it."""
    operation = subscription.open_operation
    if operation is None or not operation.priced or operation.held:
        return False
    is_on_its_way = subscription.payment_is_pending or subscription.is_paid_ahead
    is_owed = subscription.entitlement.dunning is not None and not is_on_its_way
    return is_owed and _reads_the_same(letter, subscription)


def _grace_runs_out(subscription: Subscription, now: datetime) -> bool:
    """It does not while an outage or a defect keeps the bill from being tried."""
    ends_at, operation = subscription.entitlement.grace_ends_at, subscription.open_operation
    is_declined = operation is not None and operation.failure_kind is FailureKind.DECLINE
    return is_declined and ends_at is not None and now < ends_at


def _is_coming(letter: Letter, subscription: Subscription, now: datetime) -> bool:
    entitlement = subscription.entitlement
    if letter.date <= now or subscription.is_cancelled or not subscription.wants_renewal:
        return False
    if letter.terms.plan_key != entitlement.coming_terms.plan_key:
        return False
    noticed = [each.bill_at for each in entitlement.notices or () if each.is_sent]
    if letter.bill_kind is AnnouncementKind.PRICE_CHANGE and letter.date in noticed:
        # It allows the higher price from then on, so it goes out unless the rise is taken back.
        todays = purchase_of(letter.terms, subscription.offer.plan)
        return as_announced(subscription, todays, letter.date).total not in (None, letter.previous)
    is_newest = entitlement.reminder is not None and entitlement.reminder.at == letter.at
    is_on_that_day = subscription.next_attempt_at == letter.date and not subscription.is_paid_ahead
    bill = subscription.bill
    return is_newest and is_on_that_day and bill is not None and bill.total == letter.total
