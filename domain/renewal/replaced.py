"""What the last upgrade replaced. It is kept until something supersedes that upgrade."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any
from uuid import UUID

from domain.credits import undoing
from domain.model.records import Replaced
from domain.model.subscription import Subscription


@contextmanager
def remembering(subscription: Subscription, operation_id: UUID) -> Iterator[None]:
    """Around the step in which an upgrade takes effect."""
    entitlement = subscription.entitlement
    before, periods = copy(entitlement), tuple(map(copy, subscription.periods))
    balances = undoing.remember(subscription)
    yield
    # Without its reason, which the ledger has: an erasure would not find it here.
    cancellation = before.cancellation and replace(before.cancellation, reason=None)
    entitlement.replaced = Replaced(
        operation_id,
        before.terms,
        before.coming_terms,
        periods,
        balances,
        bought=before.bought,
        trial_ends_at=before.trial_ends_at,
        cycles_left=before.cycles_left,
        renewal_reason=before.renewal_reason,
        used_keys=before.used_keys,
        known_prices=before.known_prices,
        notices=before.notices,
        discount=before.discount,
        discounts_had=before.discounts_had,
        cancellation=None if entitlement.cancellation else cancellation,
        pause=None if entitlement.pause else before.pause,
    )


def amend(subscription: Subscription, **changes: Any) -> None:
    """For a later step that would have come without the upgrade too, so that an undo keeps it."""
    if replaced := subscription.entitlement.replaced:
        subscription.entitlement.replaced = replace(replaced, **changes)
