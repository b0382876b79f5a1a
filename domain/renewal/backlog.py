"""Periods that are over but not billed. Each is billed, on the terms that it was served on."""

from datetime import datetime

from domain.calendar import is_same_term
from domain.model.facts import Backlog
from domain.model.subscription import Subscription
from domain.renewal.coverage import covering


def note_past_periods(subscription: Subscription, now: datetime) -> None:
    entitlement, operation = subscription.entitlement, subscription.operation
    if operation is None or now < entitlement.ends_at or operation.starts_at:
        return
    if subscription.awaits_first_payment and not subscription.invoice:  # No period has been served.
        return
    if entitlement.dunning or subscription.returned_at:
        return
    last, earlier = subscription.periods[-1], entitlement.backlog or ()
    # Its terms are then not those of the rest.
    is_first_fixed = earlier or subscription.is_paid_ahead or subscription.invoice
    purchase = subscription.todays_purchase if is_first_fixed else subscription.purchase
    since = earlier[-1].until if earlier else last.ends_at
    anchor = last.anchor if is_same_term(purchase.term, last.term) else since
    running = covering(anchor, purchase.term, entitlement.time_zone, now)
    if since < running.starts_at:
        entitlement.backlog = (*earlier, Backlog(purchase, running.starts_at))


def note_a_wait(subscription: Subscription, now: datetime) -> None:
    """The renewal has waited for an upgrade's bill, so no policy skips what was served since."""
    entitlement = subscription.entitlement
    was_served = subscription.wants_renewal and not subscription.open_lapse
    if was_served and now > entitlement.ends_at and subscription.purchase.total:
        note_past_periods(subscription, now)
        entitlement.catch_up_until = now
