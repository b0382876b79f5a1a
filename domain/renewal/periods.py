"""Adding a period. Whatever its kind, it settles what was owed."""

from uuid import UUID

from domain.model.records import Period
from domain.model.states import PeriodKind
from domain.model.subscription import Subscription
from domain.pricing.purchases import Purchase
from domain.renewal import discounts, keys
from domain.renewal.coverage import Coverage


def add_period(
    subscription: Subscription,
    kind: PeriodKind,
    coverage: Coverage,
    purchase: Purchase,
    operation_id: UUID | None = None,
) -> None:
    entitlement = subscription.entitlement
    entitlement.period_number += 1
    entitlement.ends_at = coverage.ends_at
    entitlement.debt = entitlement.dunning = None
    entitlement.replaced = None
    if purchase.total or not entitlement.has_fallen_back:
        entitlement.fall = None
    if backlog := entitlement.backlog:
        entitlement.backlog = (
            tuple(each for each in backlog if each.until > coverage.ends_at) or None
        )
    if kind is PeriodKind.FREE_TIME:  # It forgives a debt, also one that a change has escaped.
        entitlement.changed_debt = None
    if kind is PeriodKind.PAID:  # Free time can be taken back.
        keys.forget_until(entitlement, coverage.ends_at)
    cost = purchase.total if kind in (PeriodKind.FIRST, PeriodKind.PAID) else None
    period = Period(
        entitlement.id,
        entitlement.period_number,
        kind,
        coverage.starts_at,
        coverage.ends_at,
        coverage.anchor,
        coverage.term,
        coverage.end_index,
        purchase.terms.plan_key,
        purchase.terms.seats,
        amount=cost.amount if cost else None,
        currency=cost.currency if cost else None,
        lines=purchase.lines if cost else None,
        discount=purchase.discount if cost else None,
        operation_id=operation_id,
        skipped=coverage.skipped,
        is_cut_short=coverage.starts_at == coverage.ends_at,
    )
    period.is_repriced = not (subscription.periods and _costs_the_same(subscription.period, period))
    kept = subscription.periods if kind is PeriodKind.FREE_TIME else []
    subscription.periods = [*kept, period]
    subscription.added.append(period)
    discounts.count_a_period(entitlement, period.discount)


def _costs_the_same(one: Period, other: Period) -> bool:
    return (one.amount, one.currency, one.term) == (other.amount, other.currency, other.term)
