"""Money by currency: what came in, what may not, and what is to come."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.terms import Money
from domain.errors import Refusal
from domain.model.states import RenewalReason
from domain.model.subscription import Subscription
from domain.reports.forecast import expected_renewals
from persistence.reports import money
from persistence.subscriptions import store
from tasks.runtime.work import Work

SPAN = timedelta(days=30)
MOST_FOLLOWED = 2000  # Irregular subscriptions that are run through the forecast, one by one.


@dataclass
class Sums:
    collected: Decimal = Decimal(0)
    recovered: Decimal = Decimal(0)
    at_risk: Decimal = Decimal(0)
    due: Decimal = Decimal(0)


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
    bills, estimated = _due(work)
    for each in bills:
        sums[each.currency].due += each.amount
    return Takings(dict(sorted(sums.items())), estimated, work.now)


def _due(work: Work) -> tuple[list[Money], bool]:
    until = work.now + SPAN
    rows = money.due(work.db, work.now, until, MOST_FOLLOWED)
    bills = [Money(row.regular, row.currency) for row in rows if row.regular]
    if sum(row.others for row in rows) > MOST_FOLLOWED:
        return bills + [
            Money(row.others_once, row.currency) for row in rows if row.others_once
        ], True
    others = [each for row in rows for each in row.other_ids or ()]
    for subscription in store.load(work.db, others):
        with suppress(Refusal, ValueError, OverflowError):  # The forecast leaves these out too.
            bills.extend(_forecast(subscription, work.now, until))
    return bills, False


def _forecast(subscription: Subscription, now: datetime, until: datetime) -> Iterator[Money]:
    """Follows it until it is regular again, and counts the rest: a term may be seconds long."""
    entitlement = subscription.entitlement
    for each in expected_renewals(subscription, now, until):
        if each.currency:
            yield Money(each.amount, each.currency)
        purchase = subscription.todays_purchase
        is_regular = (
            entitlement.renewal_reason is RenewalReason.POLICY
            and subscription.term == purchase.term
            and each.at < entitlement.ends_at <= until
            and subscription.next_attempt_at == entitlement.ends_at
        )
        if is_regular:
            zone, last = find_zone(entitlement.time_zone), subscription.periods[-1]
            calendar = Calendar(last.anchor, parse_term(purchase.term), zone)
            count = calendar.index_at(until) - last.end_index + 1
            if purchase.total:
                count = min(count, entitlement.cycles_left or count)
                yield Money(purchase.total.amount * count, purchase.total.currency)
            return
