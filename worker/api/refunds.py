"""The route for money that went back."""

from decimal import Decimal
from typing import Annotated

from fastapi import Response
from pydantic import Field

from domain.commands.record_refund import MoneyBack
from domain.model.states import RefundKind
from tasks.commands import refunds
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import Change, Instant, LongText, Quantity, known_id
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(f"{WORKSPACE}/renewal-operations", "Renewal operations")


class RecordedRefund(Change):
    amount: Annotated[Quantity, Field(lt=Decimal(10**21), decimal_places=6)] | None = Field(
        None, description="In the bill's currency. Default: all that has not gone back yet."
    )
    chargeback: bool = False
    refunded_at_utc: Instant | None = Field(None, description="When the money moved. Default: now.")
    reason_text: LongText | None = None

    def money_back(self) -> MoneyBack:
        kind = RefundKind.CHARGEBACK if self.chargeback else RefundKind.REFUND
        return MoneyBack(self.amount, kind, self.refunded_at_utc)


@router.post("/{id}/record-refund", response_model=Envelope[OperationDetail])
def record_refund(call: Call, id: str, body: RecordedRefund = RecordedRefund()) -> Response:
    """Records that money of this paid bill went back. No money is sent.

    A refund changes no access. A chargeback suspends, unless the policy ignores it. The same
    `ExternalReference` twice counts once.
    """
    operation_id = known_id(id, "renewal operation")

    def act(work: Work) -> OperationDetail:
        cause = call.cause(body, text=body.reason_text)
        refunds.record_refund(work, operation_id, body.money_back(), cause, body.row_version)
        return operation_detail(work, operation_id)

    return call.change(body, act)
