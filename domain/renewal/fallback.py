"""A subscription that would expire moves to its model's free plan instead."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from pydantic import ValidationError

from domain.catalog.terms import Terms
from domain.credits.limits import refill
from domain.errors import NoPrice
from domain.model.facts import Cancellation, Fall
from domain.model.states import (
    EntitlementStatus,
    EventType,
    LedgerOperation,
    PeriodKind,
)
from domain.model.subscription import SYSTEM_USER, Event, Subscription
from domain.pricing.purchases import purchase_of
from domain.renewal import discounts, schedule
from domain.renewal.completion import reason_to_renew
from domain.renewal.coverage import covering
from domain.renewal.debts import note_the_debt
from domain.renewal.lapses import record_access
from domain.renewal.notices import accept_todays_price
from domain.renewal.periods import add_period


def plan_ahead(subscription: Subscription) -> str | None:
    """The plan that it would move to, in place of an expiry."""
    entitlement, offer = subscription.entitlement, subscription.fallback
    if offer is None or subscription.awaits_first_payment or entitlement.paused:
        return None
    is_on_it = entitlement.plan_key == offer.plan_key and not entitlement.addons
    is_leaving_it = is_on_it and entitlement.dunning is None
    try:
        return None if is_leaving_it or offer.plan.price else offer.plan_key
    except ValidationError:  # A corrupt plan must not keep anybody from expiring.
        return None


def only_stays(subscription: Subscription) -> bool:
    """It is on the free plan, and the priced one that it is billed for has never begun."""
    entitlement = subscription.entitlement
    return plan_ahead(subscription) == entitlement.plan_key and not entitlement.addons


def note_expiry(subscription: Subscription) -> None:
    """Only an expiry that is noted leads to a fall, so a new `fallback` revives nobody."""
    entitlement = subscription.entitlement
    if plan_ahead(subscription) is None:
        entitlement.fall = None
        return
    if entitlement.fall and only_stays(subscription):  # What it had left before is still on offer.
        entitlement.fall = replace(entitlement.fall, at=None)
        return
    coming = entitlement.coming_terms  # Nobody leaves a plan that they were only waiting for.
    terms = coming if coming.plan_key == entitlement.plan_key else entitlement.terms
    price = subscription.period.cost
    with suppress(ValidationError, NoPrice):
        price = subscription.purchase.total or price
    entitlement.fall = Fall(terms, price.currency if price else None)


def is_due(subscription: Subscription) -> bool:
    """It has expired, and no bill can still bring it back."""
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if entitlement.fall is None or entitlement.fall.at:
        return False
    if entitlement.status is not EntitlementStatus.EXPIRED:
        return False
    # A renewal that waited for an upgrade has not been asked for yet.
    is_untried = operation is not None and operation.attempt_count == 0
    if subscription.upgrade or subscription.unanswered_charge or is_untried:
        return False
    return not (subscription.is_paid_ahead or (operation and operation.lease_until))


def fall_back(subscription: Subscription, now: datetime) -> None:
    """Its lapse ends here, if need be as it began, and tells the reports why paid time ended."""
    entitlement, offer = subscription.entitlement, subscription.fallback
    if offer is None or entitlement.fall is None or plan_ahead(subscription) is None:
        entitlement.fall = None  # The catalog has changed while a bill was in question.
        return
    cause, unpaid = subscription.by_the_clock("fell_back"), subscription.open_operation
    starts_at, stays = now, only_stays(subscription)
    if _cuts_grace_short(subscription, now):  # Or a cancel and a return would win a grace a month.
        note_the_debt(subscription, now)
        starts_at = min(now, subscription.returned_at or entitlement.ends_at)
    else:
        entitlement.changed_debt = None
    if subscription.renewal and unpaid:
        why = Cancellation(now, SYSTEM_USER, "It fell back to the free plan.")
        schedule.close(subscription.renewal, why, now)

    free = purchase_of(
        Terms(offer.plan_key, currency=entitlement.coming_terms.currency), offer.plan
    )
    fall = replace(entitlement.fall, at=now)
    subscription.offer = offer
    entitlement.agree(free.terms, free.terms)
    entitlement.status = EntitlementStatus.ACTIVE
    entitlement.fall = fall if fall.terms.plan_key != offer.plan_key or fall.terms.addons else None
    entitlement.cancellation = entitlement.cycles_left = entitlement.catch_up_until = None
    entitlement.backlog = entitlement.notices = entitlement.last_word = None
    accept_todays_price(subscription)
    first = covering(starts_at, free.term, entitlement.time_zone, now)
    add_period(subscription, PeriodKind.FIRST, first, free)
    discounts.end_if_left_behind(subscription)
    entitlement.renewal_reason = reason_to_renew(subscription)
    schedule.derive(subscription, now)
    if lapse := subscription.open_lapse:
        lapse.returned_at = now
    record_access(subscription, now)
    # What was used in grace is part of the debt that ends, so the allowance is whole.
    refill(subscription, LedgerOperation.ADJUST, cause, now, free)
    if not stays:
        subscription.events.append(Event(EventType.ENTITLEMENT_FELL_BACK, unpaid, left=fall.terms))


def _cuts_grace_short(subscription: Subscription, now: datetime) -> bool:
    dunning, lapse = subscription.entitlement.dunning, subscription.open_lapse
    has_had_access = lapse is None or lapse.starts_at == now
    return has_had_access and dunning is not None and now < dunning.grace_ends_at
