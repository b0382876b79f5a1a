"""Cancel: no renewal follows the paid time. Uncancel takes that back."""

from dataclasses import replace
from datetime import datetime

from domain.commands.requests import check_renewable, request_renewal
from domain.errors import Conflict
from domain.model.facts import Cancellation
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry, Operation
from domain.model.states import LedgerOperation
from domain.model.subscription import Cause, Subscription
from domain.renewal import outside
from domain.renewal.replaced import amend


def cancel(
    subscription: Subscription, operation: Operation, cause: Cause, now: datetime
) -> LedgerEntry:
    if not operation.is_open:
        message = f"Only an open operation can be cancelled; this one is {operation.status}."
        raise Conflict("not_open", message)
    if operation is subscription.operation:
        return cancel_renewals(subscription, cause, now)
    operation.cancellation = Cancellation(now, cause.actor_id, cause.reason_text)
    reason = cause.reason_code or f"{operation.bill_kind}_stopped"
    why = replace(cause, operation_id=operation.id, reason_code=reason)
    return subscription.post(LedgerOperation.ADJUST, why, now)


def cancel_renewals(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    """It applies after a period that is paid ahead, and stops a bill outside the schedule."""
    operation = None if subscription.is_cancelled else subscription.open_operation
    stops_a_bill = outside.note_a_stop(subscription, now)
    if operation is None and not stops_a_bill:
        raise Conflict("not_open", "No renewal is to come, so there is nothing to cancel.")
    subscription.entitlement.cancellation = Cancellation(now, cause.actor_id, cause.reason_text)
    amend(subscription, cancellation=None)
    cause = replace(cause, operation_id=operation.id) if operation else cause
    paid = subscription.charge if subscription.is_paid_ahead else None
    until = (paid or subscription.entitlement).ends_at
    return subscription.note(Particulars("cancelled", until=until), cause, now)


def uncancel(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    entitlement = subscription.entitlement
    if subscription.open_operation is None and not subscription.is_cancelled:
        message = "It was not cancelled: it ends by its plan or its cycles. Renew it to go on."
        raise Conflict("not_cancelled", message)
    if subscription.is_paid_ahead and subscription.is_cancelled:
        check_renewable(subscription)
        entitlement.cancellation = None
    elif (
        entitlement.renewal_reason or subscription.open_operation or subscription.unanswered_charge
    ):
        operation = request_renewal(subscription, None, cause, now, is_undo=True)
        cause = replace(cause, operation_id=operation.id)
    elif entitlement.cycles_left == 0:
        raise Conflict("not_cancelled", "Its last cycle is paid. Renew it to go on.")
    else:
        check_renewable(subscription)
        entitlement.cancellation = None
        subscription.warn("no_renewal", "Its plan does not renew. Renew it to go on.", "Id")
    return subscription.note("uncancelled", cause, now)
