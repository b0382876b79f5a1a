"""A debt that is left behind in grace is remembered, so that a way back pays for those days."""

from dataclasses import replace
from datetime import datetime

from domain.credits import late_use
from domain.model.facts import ChangedDebt
from domain.model.subscription import Subscription


def note_the_debt(subscription: Subscription, now: datetime) -> None:
    """As it was before the first change in this grace."""
    entitlement = subscription.entitlement
    debt, dunning, noted = entitlement.debt, entitlement.dunning, entitlement.changed_debt
    if debt and debt.total and dunning:
        if noted is None or noted.grace_ends_at <= now:
            drawn = late_use.drawn_by_the_end(subscription)
            noted = ChangedDebt(debt.total.amount, debt.term, dunning.grace_ends_at, drawn)
        entitlement.changed_debt = replace(noted, grace_ends_at=dunning.grace_ends_at)
