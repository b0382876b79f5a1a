"""A debt that is left behind in grace is remembered, so that a way back pays for those days."""

from dataclasses import replace
from datetime import datetime

from domain.credits import late_use
from domain.model.facts import ChangedDebt
from domain.model.states import PeriodKind
from domain.model.subscription import Subscription
from domain.pricing.discounts import undiscounted


def note_the_debt(subscription: Subscription, now: datetime) -> None:
    """As it was before the first change in this grace."""
    entitlement = subscription.entitlement
    debt, dunning, noted = entitlement.debt, entitlement.dunning, entitlement.changed_debt
    price = debt and undiscounted(debt).total
    if debt and price and dunning and not _was_spent_on_free_terms(subscription):
        if noted is None or noted.grace_ends_at <= now:
            drawn = late_use.drawn_by_the_end(subscription)
            noted = ChangedDebt(price.amount, debt.term, dunning.grace_ends_at, drawn)
        entitlement.changed_debt = replace(noted, grace_ends_at=dunning.grace_ends_at)


def _was_spent_on_free_terms(subscription: Subscription) -> bool:
    """As when a change from a free plan is declined: that grace gave nothing to pay for."""
    period = subscription.period
    is_free = period.sold is None and period.kind in (PeriodKind.FIRST, PeriodKind.PAID)
    is_unchanged = period.plan_key == subscription.entitlement.plan_key
    return is_free and is_unchanged and subscription.entitlement.next_terms is not None
