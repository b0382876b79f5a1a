"""The customer has saved or updated a payment method."""

from dataclasses import replace
from datetime import datetime

from domain.commands.requests import request
from domain.model.states import EffectiveState
from domain.model.subscription import Cause, Subscription
from domain.renewal.dunning import earliest_extra_try, methods_declined_besides, on_card


def method_changed(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    method_id: str,
    authenticated: bool = False,
    *,
    card: str | None = None,
) -> bool:
    """True if a declined renewal is now tried at once.

    A try that the networks do not allow yet is made when they do, if that is within grace.
    `card` is `Method.card`, by which one that is saved again is known.
    """
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if authenticated:
        entitlement.declined_methods = methods_declined_besides(entitlement, method_id) or None
    before, setback = entitlement.dunning, operation.setback if operation else None
    if before is None:
        return False
    entitlement.dunning = dunning = on_card(before, card or method_id)
    if not (operation and setback and setback.declined) or dunning.retries_are_used:
        return False
    allowed_at = earliest_extra_try(dunning, now)
    if before.card in (None, dunning.card):
        allowed_at = max(allowed_at, setback.not_before or now)
    elif setback.not_before:  # That was the other card's.
        operation.setback = replace(setback, not_before=allowed_at)
    if entitlement.paused or subscription.effective_state(now) is not EffectiveState.IN_GRACE:
        return False
    if allowed_at <= now:
        request(subscription, operation, None, cause, now)
        return True
    if allowed_at <= dunning.grace_ends_at:
        dates = tuple(sorted({*dunning.retry_dates, allowed_at}))
        entitlement.dunning = replace(dunning, retry_dates=dates)
        operation.setback = replace(setback, not_before=allowed_at)
    return False
