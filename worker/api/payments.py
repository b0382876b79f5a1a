"""Routes for money outside the schedule: an upgrade, and a payment that was made elsewhere."""

from fastapi import Response

from tasks.commands import payments
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import Keyed, known_id
from worker.inputs.payments import PaymentInput, UpgradeInput
from worker.views.entitlements import UpgradeBill, upgrade_bill
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(WORKSPACE, "Payments")


@router.post("/entitlements/{id}/upgrade", response_model=Envelope[UpgradeBill])
def upgrade(call: Call, id: str, body: UpgradeInput = UpgradeInput()) -> Response:
    """Bills better terms for the time that is left. Nothing changes until that is paid.

    If your checkout has taken the money, send `Paid`, its `Amount` and its `ExternalReference`.
    """
    entitlement_id = known_id(id, "subscription")
    wanted = body.command()
    cause, paid = call.cause(body, body.reason_code, body.reason_text), body.amount_paid()

    def act(work: Work) -> UpgradeBill:
        bill = payments.upgrade(
            work,
            entitlement_id,
            wanted,
            cause,
            dry_run=body.dry_run,
            paid=paid,
            row_version=body.row_version,
        )
        return upgrade_bill(bill)

    # A dry run leaves its idempotency key for the request that follows it.
    return call.change(Keyed() if body.dry_run else body, act)


@router.post("/renewal-operations/{id}/record-payment", response_model=Envelope[OperationDetail])
def record_payment(call: Call, id: str, body: PaymentInput) -> Response:
    """The open renewal was paid some other way, so billing is not called for it.

    If it is not due yet, its period is added on its date. Each `ExternalReference` counts once.
    """
    operation_id = known_id(id, "renewal operation")

    def act(work: Work) -> OperationDetail:
        payments.record_payment(work, operation_id, call.cause(body), body.row_version)
        return operation_detail(work, operation_id)

    return call.change(body, act)
