"""The forms that change renewal operations."""

from dataclasses import replace
from uuid import UUID

from fastapi import Response

from domain.model.outcomes import Paid
from persistence.lists import operations
from persistence.reports import money
from tasks.commands import payments, refunds, requeue, undoing
from tasks.runtime.work import Work
from worker.console.confirming import Action, Subject, carry_out, confirmation, named
from worker.console.pages import operation_page
from worker.console.visit import Visit, page_router
from worker.inputs.fields import known_id
from worker.inputs.operations import Cancellation, Resolution, Retry
from worker.inputs.payments import PaymentInput, RecordedRefund, Undo
from worker.views.changes import payment_note
from worker.views.refunds import refund_note

router = page_router()


def _retry(visit: Visit, work: Work, operation_id: UUID) -> None:
    form = visit.parsed(Retry)
    cause = visit.cause(form.external_reference)
    requeue.retry(
        work, operation_id, cause, form.starts_at_utc, form.row_version, redraw=form.redraw
    )


def _cancel(visit: Visit, work: Work, operation_id: UUID) -> None:
    form = visit.parsed(Cancellation)
    cause = visit.cause(form.external_reference, form.cancel_reason)
    requeue.cancel(work, operation_id, cause, form.row_version)


def _resolve(visit: Visit, work: Work, operation_id: UUID) -> None:
    form = visit.parsed(Resolution)
    paid = Paid(form.external_reference) if form.paid else None
    requeue.resolve(
        work, operation_id, paid, visit.cause(form.external_reference), form.row_version
    )


def _record_payment(visit: Visit, work: Work, operation_id: UUID) -> str | None:
    form = visit.parsed(PaymentInput)
    cause = visit.cause(form.external_reference)
    payments.record_payment(
        work, operation_id, cause, form.row_version, form.paid_at_utc, form.amount
    )
    return payment_note(money.bills_of(work.db, [operation_id])[operation_id])


def _record_refund(visit: Visit, work: Work, operation_id: UUID) -> str:
    form = visit.parsed(RecordedRefund)
    cause = visit.cause(form.external_reference, form.reason_text)
    refund = refunds.record_refund(work, operation_id, form.money_back(), cause, form.row_version)
    return refund_note(refund)


def _undo(visit: Visit, work: Work, operation_id: UUID) -> None:
    form = visit.parsed(Undo)
    cause = visit.cause(form.external_reference, form.reason_text)
    undoing.undo(work, operation_id, cause, form.row_version)


_ACTIONS = {
    "retry": Action("Retry the renewal", "retried", _retry),
    "cancel": Action("Cancel the renewal", "cancelled", _cancel),
    "resolve": Action("Resolve the bill", "resolved", _resolve),
    "record-payment": Action("Record the payment", "paid", _record_payment),
    "record-refund": Action("Record the refund", "refunded", _record_refund),
    "undo": Action("Undo the renewal", "undone", _undo),
}


def _asked_of(visit: Visit, id: str, name: str) -> tuple[Action, Subject]:
    operation_id, action = known_id(id, "renewal operation"), named(_ACTIONS, name)
    row = visit.services.transact(lambda work: operations.get(work.db, operation_id))
    action = replace(action, title=action.title.replace("renewal", row.bill_kind))
    if visit.fields.get("Chargeback") == "true":
        action = replace(action, title="Record the chargeback", done="charged_back")
    return action, Subject("operation", row.id, row.entitlement_id, row.row_version, operation_page)


@router.post("/operations/{id}/{name}")
def act(visit: Visit, id: str, name: str) -> Response:
    return carry_out(visit, *_asked_of(visit, id, name))


@router.post("/operations/{id}/{name}/confirm")
def confirm(visit: Visit, id: str, name: str) -> Response:
    return confirmation(visit, *_asked_of(visit, id, name))
