"""What a paid upgrade does to a cancel, a pause or a waiting change from before its request."""

from datetime import datetime
from typing import Any

from domain.catalog.terms import Picks, Terms
from domain.errors import NoPrice
from domain.model.facts import Upgrade
from domain.model.records import Entitlement, Operation
from domain.model.states import EntitlementStatus
from domain.model.stored import Offer
from domain.model.subscription import Subscription
from domain.pricing.picking import agreed_price, with_picks
from domain.renewal.lapses import come_back, lift_suspension

_Part = str | tuple[str, str]
_FIELD = "KeepScheduled"


def warn_of_withdrawals(subscription: Subscription, upgrade: Upgrade, offer: Offer) -> None:
    entitlement = subscription.entitlement
    if _withdraws_the_cancel(entitlement, upgrade):
        message = "Once paid, the upgrade withdraws the cancel, so renewals go on."
        subscription.warn("cancel_withdrawn", message, _FIELD)
    if _withdraws_the_pause(entitlement, upgrade):
        subscription.warn("pause_withdrawn", "Once paid, the upgrade withdraws the pause.", _FIELD)
    coming = coming_terms(subscription, upgrade, offer)
    if _withdraws_a_change(entitlement, coming) or _drops_a_waiting_price(subscription, upgrade):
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


def cancel_is_at_risk(subscription: Subscription) -> bool:
    upgrade = _awaited(subscription)
    return upgrade is not None and _withdraws_the_cancel(subscription.entitlement, upgrade)


def pause_is_at_risk(subscription: Subscription) -> bool:
    upgrade = _awaited(subscription)
    return upgrade is not None and _withdraws_the_pause(subscription.entitlement, upgrade)


def _awaited(subscription: Subscription) -> Upgrade | None:
    """One that awaits its payment, with no stop since its request."""
    job = subscription.upgrade
    if job and job.operation.is_open and not job.operation.stopped_at:
        return job.operation.upgrade
    return None


def coming_terms(subscription: Subscription, upgrade: Upgrade, offer: Offer) -> Terms:
    """What the renewal after the upgrade is for. `offer` is of the plan that the upgrade buys."""
    entitlement = subscription.entitlement
    old, waiting, new = entitlement.terms, entitlement.next_terms, upgrade.purchase.terms
    if waiting is None or not upgrade.keeps_scheduled:
        return new
    parts = _parts(waiting) | {part: _parts(new).get(part, 0) for part in _differences(old, new)}
    plan_key, seats, currency = parts["plan_key"], parts["seats"], parts["currency"]
    # An own price goes with its plan.
    names_a_price = new.price is not None and (new.plan_key, new.price) != (old.plan_key, old.price)
    earlier = (new, waiting) if names_a_price else (waiting, new)
    coming = Terms(plan_key, seats, agreed_price(plan_key, currency, earlier), currency)
    addons = tuple((part[1], count) for part, count in parts.items() if isinstance(part, tuple))
    plan = (offer if plan_key == new.plan_key else subscription.offer).plan
    try:
        return with_picks(coming, Picks(addons=addons), plan, earlier)
    except NoPrice:  # What waited has no price on the new terms.
        return new


def _withdraws_the_cancel(entitlement: Entitlement, upgrade: Upgrade) -> bool:
    return entitlement.cancellation is not None and not upgrade.keeps_scheduled


def _withdraws_the_pause(entitlement: Entitlement, upgrade: Upgrade) -> bool:
    resumes_at = entitlement.resumes_at
    would_never_begin = resumes_at is not None and resumes_at <= upgrade.ends_at
    return entitlement.paused and (would_never_begin or not upgrade.keeps_scheduled)


def _withdraws_a_change(entitlement: Entitlement, coming: Terms) -> bool:
    """What the upgrade itself brings about is not lost."""
    waiting = entitlement.coming_terms
    chosen = _differences(entitlement.terms, waiting)
    return bool(chosen & _differences(waiting, coming))


def _drops_a_waiting_price(subscription: Subscription, upgrade: Upgrade) -> bool:
    """A change of the price alone is stored as today's, but waits for a bill like any other."""
    price, sold = subscription.entitlement.own_price, subscription.period.sold
    if price is None or sold is None or price == upgrade.purchase.terms.price:
        return False
    return price != sold.seat_price


def _differences(one: Terms, other: Terms) -> set[_Part]:
    return {part for part, _ in _parts(one).items() ^ _parts(other).items()}


def _parts(terms: Terms) -> dict[_Part, Any]:
    """What can be chosen by itself."""
    parts: dict[_Part, Any] = {("addon", key): count for key, count in terms.addon_quantities}
    return parts | {
        name: getattr(terms, name) for name in ("plan_key", "seats", "price", "currency")
    }
