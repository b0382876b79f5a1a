"""Retry a failed renewal."""

from datetime import datetime

from domain.commands.requests import check_renewable, checked_start, request, resolve_first
from domain.errors import Conflict
from domain.model.outcomes import FailureCode
from domain.model.records import Operation
from domain.model.states import OperationStatus
from domain.model.subscription import Cause, Subscription
from domain.renewal.lapses import resending_could_bill_a_lapse
from domain.renewal.statements import redraw


def not_failed(status: OperationStatus) -> Conflict:
    return Conflict("not_failed", f"Only a Failed operation can be retried; this one is {status}.")


def retry(
    subscription: Subscription,
    operation: Operation,
    starts_at: datetime | None,
    cause: Cause,
    now: datetime,
    *,
    redraw_bill: bool = False,
) -> None:
    if operation.status is not OperationStatus.FAILED:
        raise not_failed(operation.status)
    check_renewable(subscription)
    if operation.pack and (starts_at or redraw_bill):
        raise Conflict("pack_open", "A pack's bill is fixed. Retry it as it is, or cancel it.")
    starts_at = checked_start(subscription, starts_at)
    if redraw_bill:
        subscription.refuse_if_upgrading()
        subscription.refuse_if_paid_ahead()
    if not operation.outside and (charge := subscription.unanswered_charge):
        if resending_could_bill_a_lapse(subscription, now) and not charge.gateway.can_withdraw:
            raise resolve_first(operation, charge)
        if redraw_bill:
            message = "Billing may have charged this bill already, so it cannot be redrawn."
            raise Conflict("statement_unanswered", message, "Redraw")
    if redraw_bill:
        redraw(subscription)
    if operation.failure_code == FailureCode.TOO_FAR_BEHIND:
        subscription.entitlement.catch_up_until = now
    request(subscription, operation, starts_at, cause, now)
    if starts_at is not None:
        subscription.tell("start_moved")
