"""What a customer can expect of the next bill, and whether what they were told still holds."""

from datetime import datetime

from domain.model.facts import NextBill
from domain.model.states import EntitlementStatus, EventType, OperationKind
from domain.model.subscription import Subscription
from domain.renewal import timeline
from domain.renewal.completion import complete_paid


def next_bill(subscription: Subscription, now: datetime) -> NextBill | None:
    """For one that is concluded. None if its plan cannot be read."""
    try:
        return _next_bill(_after_what_is_paid(subscription, now), now)
    except timeline.UNREADABLE:
        return None


def _after_what_is_paid(subscription: Subscription, now: datetime) -> Subscription:
    if not subscription.is_paid_ahead:
        return subscription
    later = timeline.without_credits(subscription)
    assert later.renewal is not None and later.charge is not None
    starts_at = max(now, later.charge.starts_at)
    complete_paid(later, later.renewal, starts_at)
    timeline.conclude(later, starts_at)
    return later


def _next_bill(subscription: Subscription, now: datetime) -> NextBill:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if operation is None or subscription.is_cancelled:  # Its mail has told of any arrears.
        return NextBill(now, entitlement.ends_at)
    total = operation.expected.total if operation.expected else None
    if total is None and entitlement.discount:  # It may take all of this bill, but more follow.
        total = subscription.purchase.total
    attempt_at = subscription.next_attempt_at
    is_on_hold = entitlement.paused or entitlement.is_suspended
    is_a_return = operation.kind is OperationKind.MANUAL and operation.setback is None
    # A retry for somebody who expired unpaid changes nothing, unless it is paid.
    is_given_up = entitlement.status is EntitlementStatus.EXPIRED and (
        (entitlement.dunning is not None and not is_a_return)
        or (subscription.unanswered_charge is None and not attempt_at)
    )
    if total is None or is_given_up:
        return NextBill(now, now)
    if under_way := subscription.unanswered_charge:
        return NextBill(now, under_way.created_at, total)
    if is_on_hold:
        return NextBill(now, attempt_at, total) if attempt_at else NextBill(now, now)
    # A retry's date is not the bill's, which has been due since the first attempt.
    return NextBill(now, now if operation.setback else attempt_at or now, total)


def agree(said: NextBill, bill: NextBill, now: datetime) -> bool:
    """Dates that have passed all mean the same: it is due, or it is over."""
    return said.total == bill.total and max(said.date, now) == max(bill.date, now)


def has_come_true(said: NextBill, subscription: Subscription, now: datetime) -> bool:
    is_renewed = any(each.type is EventType.RENEWAL_COMPLETED for each in subscription.events)
    is_paid = is_renewed and subscription.period.sold is not None
    return is_paid and said.total is not None and said.date <= now


def has_returned(said: NextBill, subscription: Subscription) -> bool:
    """They have paid to come back, and have been told of no bill beyond that one."""
    renewed = (it.operation for it in subscription.events if it.type is EventType.RENEWAL_COMPLETED)
    was_asked_for = any(each and each.kind is OperationKind.MANUAL for each in renewed)
    return was_asked_for and said.date <= said.as_of
