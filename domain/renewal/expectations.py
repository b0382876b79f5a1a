"""The renewals that follow the open one, for as long as the calendar alone tells them."""

from collections.abc import Iterator
from datetime import timedelta

from domain.calendar import Calendar, find_zone, is_same_term, parse_term
from domain.model.expectation import SPAN, Expectation, Run
from domain.model.states import EntitlementStatus, OperationStatus
from domain.model.subscription import Subscription
from domain.pricing.bills import bill_of
from domain.pricing.purchases import Purchase

_LATE = timedelta(hours=12)


def unknown(subscription: Subscription) -> Expectation:
    """For a plan that cannot be read. A bill that is drawn up still stands."""
    offer, statement = subscription.offer, subscription.statement
    total = None
    if statement and statement.purchase.total:
        total = bill_of(statement.purchase, statement.carried).total
    return Expectation(offer.plan_key, offer.version, total)


def of(subscription: Subscription, purchase: Purchase) -> Expectation:
    entitlement, offer = subscription.entitlement, subscription.offer
    last, bill = subscription.periods[-1], subscription.bill_of_renewal(purchase)
    total = bill.total if bill else None
    if not (_is_on_its_calendar(subscription) and is_same_term(purchase.term, last.term)):
        return Expectation(offer.plan_key, offer.version, total)
    calendar = Calendar(last.anchor, parse_term(last.term), find_zone(entitlement.time_zone))
    # It holds while the renewal is a little late, but not so late that it could skip a period.
    until = entitlement.ends_at + min(calendar.term.average_length / 2, _LATE) + SPAN
    second_at = calendar.boundary(last.end_index + 1)
    later: tuple[Run, ...] = ()
    if second_at <= until and entitlement.cycles_left != 1 and offer.policy.auto_renew:
        count = calendar.index_at(until) - last.end_index
        count = min(count, entitlement.cycles_left - 1) if entitlement.cycles_left else count
        later = tuple(_runs(calendar, last.end_index + 1, count))
    if later and (total != purchase.total or _may_cost_otherwise_later(subscription)):
        until = second_at - second_at.resolution
    goes_on = entitlement.cycles_left is None and offer.policy.auto_renew
    is_plain = goes_on and total == purchase.total
    return Expectation(offer.plan_key, offer.version, total, later or None, until, is_plain)


def _is_on_its_calendar(subscription: Subscription) -> bool:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    return (
        operation is not None
        and operation.status is OperationStatus.PENDING
        and operation.run_at == entitlement.ends_at
        and entitlement.status is EntitlementStatus.ACTIVE
        and not (operation.held or operation.request or subscription.statement)
        and not (entitlement.next_terms or entitlement.debt or entitlement.backlog)
    )


def _may_cost_otherwise_later(subscription: Subscription) -> bool:
    """Whatever makes one bill differ from the next belongs here."""
    entitlement = subscription.entitlement
    runs_out = entitlement.discount is not None and entitlement.discount.periods_left is not None
    return runs_out or entitlement.notices is not None


def _runs(calendar: Calendar, first: int, count: int) -> Iterator[Run]:
    """Halved until each is even: months differ in length, and so do days when the clocks change."""
    first_at, apart = calendar.boundary(first), calendar.term.average_length
    if count == 1 or calendar.boundary(first + count - 1) == first_at + (count - 1) * apart:
        yield Run(first_at, apart.total_seconds(), count)
    else:
        half = count // 2
        yield from _runs(calendar, first, half)
        yield from _runs(calendar, first + half, count - half)
