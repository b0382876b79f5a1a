"""Money by currency: what came in, what may not, and what is to come."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from domain.catalog.terms import Money
from domain.model.expectation import SPAN
from domain.model.subscription import Subscription
from domain.renewal.timeline import UNREADABLE
from domain.reports.forecast import expected_renewals
from persistence.reports import money
from persistence.subscriptions import store
from tasks.runtime.work import Work

MOST_FOLLOWED = 2000  # Irregular subscriptions that are run through the forecast, one by one.
_MOST_STEPS = 31  # For each of them: enough for a daily term.


@dataclass
class Sums:
    collected: Decimal = Decimal(0)
    recovered: Decimal = Decimal(0)
    at_risk: Decimal = Decimal(0)
    due: Decimal = Decimal(0)
    invoiced: Decimal = Decimal(0)


@dataclass(frozen=True)
class Takings:
    by_currency: dict[str, Sums]
    due_is_estimated: bool
    at: datetime


def takings(work: Work) -> Takings:
    sums: defaultdict[str, Sums] = defaultdict(Sums)
    for row in money.collected(work.db, work.now - SPAN):
        sums[row.currency] = Sums(row.collected, row.recovered or Decimal(0))
    for each in money.at_risk(work.db):
        sums[each.currency].at_risk = each.amount
    for each in money.invoiced(work.db):
        sums[each.currency].invoiced = each.amount
    bills, estimated = _due(work)
    for each in bills:
        sums[each.currency].due += each.amount
    return Takings(dict(sorted(sums.items())), estimated, work.now)


def _due(work: Work) -> tuple[list[Money], bool]:
    until = work.now + SPAN
    rows = money.due(work.db, until, MOST_FOLLOWED)
    others = [row for row in rows if not row.is_exact]
    if sum(row.operations for row in others) > MOST_FOLLOWED:
        return [Money(row.amount, row.currency) for row in rows if row.amount], True
    bills = [Money(row.amount, row.currency) for row in rows if row.is_exact and row.amount]
    is_estimated = False
    for each in store.load(work.db, list({id for row in others for id in row.entitlement_ids})):
        with suppress(*UNREADABLE):  # The forecast leaves these out too.
            followed, is_exact = _follow(each, work.now, until)
            bills += followed
            is_estimated |= not is_exact
    return bills, is_estimated


def _follow(subscription: Subscription, now: datetime, until: datetime) -> tuple[list[Money], bool]:
    """Until its expectation tells the rest, since a term may be seconds long. True if exact."""
    bills = []
    for step, each in enumerate(expected_renewals(subscription, now, until)):
        if each.currency:
            bills.append(Money(each.amount, each.currency))
        operation, next_at = subscription.open_operation, subscription.next_attempt_at
        rest = operation.expected if operation and next_at and next_at <= until else None
        if rest and (rest.is_exact(until) or (rest.later and step >= _MOST_STEPS)):
            return [*bills, *filter(None, [rest.sum_until(until)])], rest.is_exact(until)
    return bills, True
