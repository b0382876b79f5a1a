"""What came of a customer's last steps: saving a payment method, and trying again."""

from dataclasses import dataclass
from datetime import datetime

from domain.commands.self_service import TRIES_MATTER_FOR, TRY_REASON
from domain.model.states import FailureKind
from domain.model.subscription import Subscription
from persistence.operating import customer_page
from persistence.operating.customer_page import Step
from tasks.commands.method_setups import RETURN_LIFE
from tasks.runtime.work import Work


@dataclass(frozen=True, slots=True)
class Decline:
    code: str | None
    tried_at: datetime | None = None  # If the customer asked for that attempt.
    is_of_a_new_method: bool = False


@dataclass(frozen=True, slots=True)
class LastSteps:
    decline: Decline | None = None  # Never of a method that has been replaced since.
    has_a_new_method: bool = False
    has_failed_on_our_side: bool = False  # A try to go back to a plan.


def last_steps(work: Work, subscription: Subscription) -> LastSteps:
    entitlement, since = subscription.entitlement, work.now - TRIES_MATTER_FOR
    steps = customer_page.steps(work.db, entitlement.id, TRY_REASON, since)
    saves = [each for each in steps if not each.is_a_try and entitlement.payment_method_id]
    saved, last = saves[-1] if saves else None, steps[-1] if steps else None
    is_new = saved is not None and saved.period_number == entitlement.period_number
    operation, fall = subscription.open_operation, entitlement.fall
    if operation and subscription.is_declined:
        if saved and saved is last and not _was_tried(saved, subscription):
            return LastSteps(has_a_new_method=True)
        asked = operation.request.correlation_id if operation.request else None
        tried_at = last.at if last and last.is_a_try and last.correlation_id == asked else None
        return LastSteps(Decline(operation.failure_code, tried_at, is_new))
    has_fallen_before = last and fall and fall.at and fall.at <= last.at
    if last and last.is_a_try and has_fallen_before and not subscription.upgrade:
        # A try that was paid would have ended the fall.
        if last.failure_kind != FailureKind.DECLINE:
            return LastSteps(has_failed_on_our_side=last.failure_kind is not None)
        return LastSteps(Decline(last.failure_code, last.at, is_new))
    return LastSteps(has_a_new_method=saved is not None and work.now - saved.at < RETURN_LIFE)


def _was_tried(saved: Step, subscription: Subscription) -> bool:
    operation = subscription.operation
    assert operation is not None and operation.setback is not None
    return operation.correlation == saved.correlation_id or operation.setback.at > saved.at
