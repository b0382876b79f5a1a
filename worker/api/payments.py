"""Routes for money outside the schedule: an upgrade, and a payment that was made elsewhere."""

from decimal import Decimal

from fastapi import Response

from domain.commands.upgrade import UpgradeTo
from domain.errors import Invalid
from tasks.commands import payments
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.entitlements import own_price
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
    wanted = UpgradeTo(body.plan_id, body.seats, own_price(body.price))
    cause, paid = call.cause(body, body.reason_code, body.reason_text), _amount_paid(body)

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


def _amount_paid(body: UpgradeInput) -> Decimal | None:
    if body.paid and body.amount is None:
        raise Invalid("invalid", "With Paid, give the Amount that was taken.", "Amount")
    if body.amount is not None and not body.paid:
        message = "Amount is what your checkout has taken. Send it with Paid, or leave it out."
        raise Invalid("invalid", message, "Paid")
    return body.amount
