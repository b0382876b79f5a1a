"""What a paid upgrade does to a cancel, a pause or a waiting change from before its request."""

from dataclasses import fields, replace
from datetime import datetime

from domain.catalog.terms import Terms
from domain.model.facts import Upgrade
from domain.model.records import Entitlement, Operation
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal.lapses import come_back, lift_suspension

_PARTS = [part.name for part in fields(Terms)]
_FIELD = "KeepScheduled"


def warn_of_withdrawals(subscription: Subscription, upgrade: Upgrade) -> None:
    entitlement = subscription.entitlement
    if _withdraws_the_cancel(entitlement, upgrade):
        message = "Once paid, the upgrade withdraws the cancel, so renewals go on."
        subscription.warn("cancel_withdrawn", message, _FIELD)
    if _withdraws_the_pause(entitlement, upgrade):
        subscription.warn("pause_withdrawn", "Once paid, the upgrade withdraws the pause.", _FIELD)
    if _withdraws_a_change(entitlement, upgrade) or _drops_a_waiting_price(subscription, upgrade):
        message = "Once paid, the upgrade withdraws a change that waits for the renewal."
        subscription.warn("change_withdrawn", message, _FIELD)


def withdraw_stops(
    subscription: Subscription, operation: Operation, upgrade: Upgrade, now: datetime
) -> None:
    entitlement = subscription.entitlement
    if operation.stopped_at or entitlement.status is EntitlementStatus.REVOKED:
        return  # That is their last word.
    if _withdraws_the_cancel(entitlement, upgrade):
        entitlement.cancellation = None
        if entitlement.status is EntitlementStatus.EXPIRED:
            come_back(subscription, now)
    if _withdraws_the_pause(entitlement, upgrade):
        is_suspended, entitlement.pause = entitlement.is_suspended, None
        if entitlement.status is EntitlementStatus.SUSPENDED and not is_suspended:
            lift_suspension(subscription, now)


def coming_terms(entitlement: Entitlement, upgrade: Upgrade) -> Terms:
    """What the renewal after the upgrade is for."""
    old, waiting, new = entitlement.terms, entitlement.next_terms, upgrade.purchase.terms
    if waiting is None or not upgrade.keeps_scheduled:
        return new
    coming = replace(waiting, **{part: getattr(new, part) for part in _differences(old, new)})
    # An own price goes with its plan.
    names_a_price = new.price is not None and (new.plan_key, new.price) != (old.plan_key, old.price)
    is_replaced = coming.plan_key == new.plan_key and names_a_price
    is_kept = coming.plan_key == waiting.plan_key and not is_replaced
    return replace(coming, price=waiting.price if is_kept else new.price)


def _withdraws_the_cancel(entitlement: Entitlement, upgrade: Upgrade) -> bool:
    return entitlement.cancellation is not None and not upgrade.keeps_scheduled


def _withdraws_the_pause(entitlement: Entitlement, upgrade: Upgrade) -> bool:
    resumes_at = entitlement.resumes_at
    would_never_begin = resumes_at is not None and resumes_at <= upgrade.ends_at
    return entitlement.paused and (would_never_begin or not upgrade.keeps_scheduled)


def _withdraws_a_change(entitlement: Entitlement, upgrade: Upgrade) -> bool:
    """What the upgrade itself brings about is not lost."""
    waiting = entitlement.coming_terms
    chosen = _differences(entitlement.terms, waiting)
    return bool(chosen & _differences(waiting, coming_terms(entitlement, upgrade)))


def _drops_a_waiting_price(subscription: Subscription, upgrade: Upgrade) -> bool:
    """A change of the price alone is stored as today's, but waits for a bill like any other."""
    price, period = subscription.entitlement.own_price, subscription.period
    if price is None or period.amount is None or price == upgrade.purchase.terms.price:
        return False
    return (price.amount * period.seats, price.currency) != (period.amount, period.currency)


def _differences(one: Terms, other: Terms) -> set[str]:
    return {part for part in _PARTS if getattr(one, part) != getattr(other, part)}
