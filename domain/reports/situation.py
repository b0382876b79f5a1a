"""What is this subscription's situation? Pages and commands only put the answer into words."""

from enum import Enum, auto

from domain.model.states import EntitlementStatus, OperationStatus
from domain.model.subscription import Subscription


class Situation(Enum):
    """Where several apply, the first is the answer."""

    REVOKED = auto()
    SUSPENDED = auto()
    PAID_THEN_CANCELLED = auto()
    PAID_THEN_PAUSED = auto()
    PAID_AHEAD = auto()
    PAUSED = auto()  # Now, or once the paid time is over.
    # No renewal is open.
    ENDED = auto()
    CANCELLED = auto()
    RUNS_OUT = auto()
    # A renewal is open. The effective state says whether there is access meanwhile.
    PAYMENT_PENDING = auto()
    DECLINED = auto()
    FAILED = auto()  # Through no fault of the customer's.
    RENEWS = auto()


def situation(subscription: Subscription) -> Situation:
    """For one that has been brought up to the present."""
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if entitlement.status is EntitlementStatus.REVOKED:
        return Situation.REVOKED
    if entitlement.is_suspended:
        return Situation.SUSPENDED
    if subscription.is_paid_ahead:
        if subscription.is_cancelled:
            return Situation.PAID_THEN_CANCELLED
        return Situation.PAID_THEN_PAUSED if entitlement.paused else Situation.PAID_AHEAD
    if entitlement.paused:
        return Situation.PAUSED
    if operation is None:
        if entitlement.status is EntitlementStatus.EXPIRED:
            return Situation.ENDED
        return Situation.CANCELLED if subscription.is_cancelled else Situation.RUNS_OUT
    if subscription.payment_is_pending:
        return Situation.PAYMENT_PENDING
    if subscription.is_declined:
        return Situation.DECLINED
    return Situation.FAILED if operation.status is OperationStatus.FAILED else Situation.RENEWS
