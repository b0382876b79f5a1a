"""A change to a subscription that is saved already would be lost, so its transaction fails."""

from collections.abc import Sequence

from domain.model.subscription import Subscription
from persistence.subscriptions.records import values

_MOST_WATCHED = 1000  # A bulk change goes chunk by chunk, and must be able to let go of each.


class Saved:
    def __init__(self) -> None:
        self._watched: list[tuple[Subscription, object]] = []

    def add(self, saved: Sequence[Subscription]) -> None:
        if len(self._watched) >= _MOST_WATCHED:
            self.check()
            self._watched = []
        self._watched += [(each, _state(each)) for each in saved]

    def check(self) -> None:
        for subscription, as_saved in self._watched:
            if _state(subscription) != as_saved:
                changed = subscription.entitlement.id
                raise RuntimeError(f"Subscription {changed} was changed after it was saved.")


def _state(subscription: Subscription) -> object:
    records = [values(each) for each in subscription.records()]
    return records, len(subscription.added), len(subscription.events)
