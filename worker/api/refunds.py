"""The routes for money that went back."""

from fastapi import Response

from tasks.commands import refunds, undoing
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import known_id
from worker.inputs.payments import RecordedRefund, Undo
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(f"{WORKSPACE}/renewal-operations", "Renewal operations")


@router.post("/{id}/record-refund", response_model=Envelope[OperationDetail])
def record_refund(call: Call, id: str, body: RecordedRefund = RecordedRefund()) -> Response:
    """Records that money of this paid bill went back. No money is sent.

    A refund changes no access. A chargeback suspends, unless the policy ignores it. The same
    `ExternalReference` twice counts once. With `Reverses`, it records that such money came back.
    """
    operation_id = known_id(id, "renewal operation")

    def act(work: Work) -> OperationDetail:
        cause = call.cause(body, text=body.reason_text)
        refunds.record_refund(work, operation_id, body.money_back(), cause, body.row_version)
        return operation_detail(work, operation_id)

    return call.change(body, act)


@router.post("/{id}/undo", response_model=Envelope[OperationDetail])
def undo(call: Call, id: str, body: Undo = Undo()) -> Response:
    """Takes back an upgrade or a pack whose money has gone back in full, as if it had never been.

    Credits used since stay used, and a later cancel, pause or suspension stays. It answers 409
    `not_refunded` while any money is kept, and `superseded` once something builds on the upgrade.
    """
    operation_id = known_id(id, "renewal operation")

    def act(work: Work) -> OperationDetail:
        undoing.undo(work, operation_id, call.cause(body, text=body.reason_text), body.row_version)
        return operation_detail(work, operation_id)

    return call.change(body, act)
