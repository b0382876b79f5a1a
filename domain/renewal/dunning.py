"""After a decline: grace, and the dates on which billing is asked again."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from itertools import accumulate

from domain.model.facts import DeclinedMethod, Dunning, Tries
from domain.model.job import Job
from domain.model.outcomes import Failure
from domain.model.records import Entitlement, Operation
from domain.model.states import ChargeState, EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal.statements import close_unpaid

# The most declines in a span of time after which a changed method may still cause a try.
# Mastercard allows 10 a day and Visa 20 in 30 days; the rest is left for other retries.
_MOST_DECLINES = {timedelta(days=1): 5, timedelta(days=30): 15}


def decline(
    subscription: Subscription, job: Job, failure: Failure, now: datetime
) -> datetime | None:
    """Close the key as declined. Returns from when dunning may try again, if it may."""
    entitlement, operation = subscription.entitlement, job.operation
    close_unpaid(subscription, job, ChargeState.DECLINED, failure.code, now)
    if failure.method:
        others = methods_declined_besides(entitlement, failure.method.id)
        entitlement.declined_methods = (*others, failure.method)
    if operation.upgrade and failure.tried and failure.retry_after:
        tries = Tries(failure.tried.card, (now,), advised_until=now + failure.retry_after)
        operation.upgrade = replace(operation.upgrade, tries=tries)
    if operation.outside:
        return None
    entitlement.method = failure.tried or entitlement.method
    entitlement.backlog = None  # A waiting change reaches a bill as soon as that is declined.
    if not operation.is_open or entitlement.status is EntitlementStatus.EXPIRED:
        if entitlement.dunning:  # The networks go on counting.
            entitlement.dunning = _counted(entitlement.dunning, failure, now)
        return None
    if subscription.awaits_first_payment:  # Who has never paid gets no grace.
        entitlement.dunning = Dunning(now)
    elif entitlement.dunning is None:
        policy = job.policy
        dates = tuple(now + waited for waited in accumulate(policy.decline_waits))
        entitlement.dunning = Dunning(now + policy.grace, dates)
    if entitlement.status is EntitlementStatus.ACTIVE:
        entitlement.status = EntitlementStatus.PAST_DUE
    entitlement.dunning = _counted(entitlement.dunning, failure, now)
    if not failure.retryable:
        return None
    not_before = now + (failure.retry_after or timedelta(0))
    if failure.grace_waits:
        entitlement.dunning = _waiting(entitlement.dunning, not_before, now)
    return not_before


def of_upgrades(newest_first: Sequence[Operation], now: datetime) -> Dunning | None:
    """They get no grace and no retries, but a wait that was advised still binds its card."""
    advised = (each.upgrade.tries for each in newest_first if each.upgrade)
    waits = [it for it in advised if it and it.advised_until and it.advised_until > now]
    return Dunning(now, other_cards=tuple(waits[1:]), **asdict(waits[0])) if waits else None


def methods_declined_besides(
    entitlement: Entitlement, method_id: str
) -> tuple[DeclinedMethod, ...]:
    return tuple(each for each in entitlement.declined_methods or () if each.id != method_id)


def on_card(dunning: Dunning, card: str) -> Dunning:
    """A wait and a count of tries belong to a card. Grace and its dates belong to the debt."""
    if dunning.card is None or dunning.card == card:  # One that was never named may be this one.
        return replace(dunning, card=card)
    known = {each.card: each for each in dunning.other_cards}
    if dunning.declined_at:
        known[dunning.card] = Tries(
            dunning.card,
            dunning.declined_at,
            dunning.most_retries,
            dunning.limited_declines,
            dunning.advised_until,
        )
    tries = known.pop(card, Tries(card))
    return replace(dunning, other_cards=tuple(known.values()), **asdict(tries))


def resting_cards(dunning: Dunning | None, now: datetime) -> tuple[str, ...]:
    """Those that another has replaced, and that may not be tried yet."""
    others = (on_card(dunning, each.card) for each in dunning.other_cards) if dunning else ()
    return tuple(each.card for each in others if each.card and is_resting(each, now))


def is_resting(dunning: Dunning, now: datetime) -> bool:
    """Its card may not be tried yet."""
    return dunning.retries_are_used or earliest_extra_try(dunning, now) > now


def earliest_extra_try(dunning: Dunning, now: datetime) -> datetime:
    """When the networks' advice and counts allow a try that the policy has not planned."""
    declines = dunning.declined_at
    ends = (
        declines[-most] + span for span, most in _MOST_DECLINES.items() if most <= len(declines)
    )
    return max([now, dunning.advised_until or now, *ends])


def _counted(dunning: Dunning, failure: Failure, now: datetime) -> Dunning:
    if failure.tried:
        dunning = on_card(dunning, failure.tried.card)
    # A method that is declined for good is not sent again, so its limit binds no other.
    most_retries = None if failure.method else failure.most_retries
    return replace(
        dunning,
        declined_at=(*dunning.declined_at, now)[-max(_MOST_DECLINES.values()) :],
        most_retries=most_retries,
        limited_declines=dunning.limited_declines + (most_retries is not None),
        advised_until=now + failure.retry_after if failure.retry_after else None,
    )


def _waiting(dunning: Dunning, until: datetime, now: datetime) -> Dunning:
    """Grace waits for a retry that the network's advice has put off beyond its end."""
    is_planned = any(now < date <= dunning.grace_ends_at for date in dunning.retry_dates)
    is_to_come = is_planned and not dunning.retries_are_used
    if is_to_come and until > dunning.grace_ends_at and not dunning.has_waited:
        return replace(dunning, grace_ends_at=until, has_waited=True)
    return dunning
