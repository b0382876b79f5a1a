"""What an action changes, from old to new, for whoever is asked to confirm it."""

from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

from domain.catalog.terms import Money
from domain.model.credits import Balance
from domain.model.subscription import ZERO, Subscription
from domain.reports.forecast import expected_renewals
from worker.views.outlook import outlook
from worker.views.picks import addons_in_words, picks_in_words


def changes(
    before: Subscription, after: Subscription, plan_names: Mapping[str, str], now: datetime
) -> list[str]:
    """The terms and balances and, if what happens next reads the same, the finer points too."""
    keys = sorted(before.limits.keys() | after.limits.keys())
    old, new = (_in_force(each, keys, plan_names) for each in (before, after))
    for key in keys:
        was, becomes = (_parts(each, key) for each in (before, after))
        if len(was | becomes) > 1:
            old |= dict.fromkeys(was | becomes, ZERO) | was
            new |= dict.fromkeys(was | becomes, ZERO) | becomes
    reads_the_same = outlook(before, plan_names, now) == outlook(after, plan_names, now)
    if reads_the_same:
        old |= _finer_points(before, plan_names)
        new |= _finer_points(after, plan_names)
    lines = [
        f"{name}: from {_shown(old[name])} to {_shown(new[name])}"
        for name in old
        if old[name] != new[name]
    ]
    return ["Nothing in the terms, balances or dates"] if reads_the_same and not lines else lines


def once_paid(
    before: Subscription, after: Subscription, plan_names: Mapping[str, str], now: datetime
) -> list[str]:
    """What an upgrade or a pack will change, if the action has asked for one."""
    if len(after.outside_the_schedule) <= len(before.outside_the_schedule):
        return []
    paid = after.copy()
    next(expected_renewals(paid, now, until=now), None)
    return [*changes(after, paid, plan_names, now), outlook(paid, plan_names, now)]


def payment_note(total: Money) -> str:
    return f"A payment of {_shown(total)} is recorded. Billing is not called for it."


def _in_force(
    subscription: Subscription, limit_keys: list[str], plan_names: Mapping[str, str]
) -> dict[str, object]:
    entitlement, limits = subscription.entitlement, subscription.limits
    return {
        "Plan": plan_names[entitlement.plan_key],
        "Seats": entitlement.seats,
        "Own price for a seat": entitlement.own_price,
        **picks_in_words(entitlement),
        **{f"Balance of {key}": _balance(limits.get(key)) for key in limit_keys},
    }


def _balance(limit: Balance | None) -> Decimal | str:
    if limit is None:
        return ZERO
    return "unlimited" if limit.unlimited else limit.balance


def _parts(subscription: Subscription, key: str) -> dict[str, Decimal]:
    """Which credits a balance is made of. The plan's are always named."""
    limit = subscription.limits.get(key)
    parts = {f"The plan's {key}": limit.allowance_left if limit else ZERO}
    if limit and limit.lasting_left:
        parts[f"Lasting {key}"] = limit.lasting_left
    for lot in subscription.lots.get(key, []):
        parts[f"Top-up of {key} until {_shown(lot.expires_at)}"] = lot.remaining
    return parts


def _finer_points(subscription: Subscription, plan_names: Mapping[str, str]) -> dict[str, object]:
    entitlement, operation = subscription.entitlement, subscription.operation
    coming = entitlement.coming_terms
    return {
        "Plan at the next renewal": plan_names[coming.plan_key],
        "Seats at the next renewal": coming.seats,
        "Own price at the next renewal": coming.price,
        "Currency at the next renewal": coming.currency,
        "Add-ons at the next renewal": addons_in_words(coming),
        "Paid until": entitlement.ends_at,
        "Pause ends": entitlement.resumes_at,
        "Renewal": operation and operation.status,
        "Next attempt": subscription.next_attempt_at,
        "Outcome of the bill": "unknown" if subscription.unanswered_charge else "known",
    }


def _shown(value: object) -> str:
    if isinstance(value, Money):
        return f"{value.amount:,f} {value.currency}"
    if isinstance(value, Decimal):
        return f"{value.normalize():,f}"
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    return "none" if value is None else str(value)
