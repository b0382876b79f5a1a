"""Routes for money outside the schedule: an upgrade, a pack, and a payment made elsewhere."""

from functools import partial

from fastapi import Response

from tasks.commands import payments
from tasks.commands.orders import Order
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import known_id
from worker.inputs.payments import BuyInput, PaymentInput, UpgradeInput
from worker.views.entitlements import UpgradeBill, upgrade_bill
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(WORKSPACE, "Payments")


@router.post("/entitlements/{id}/upgrade", response_model=Envelope[UpgradeBill])
def upgrade(call: Call, id: str, body: UpgradeInput = UpgradeInput()) -> Response:
    """Bills better terms for the time that is left. Nothing changes until that is paid.

    A dry run answers a `Quote`. Send that back within an hour to bill just that amount, once.
    If your checkout has taken the money, send `Paid`, its `Amount` and its `ExternalReference`.
    """
    return _place(call, id, body)


@router.post("/entitlements/{id}/buy", response_model=Envelope[UpgradeBill])
def buy(call: Call, id: str, body: BuyInput) -> Response:
    """Bills a pack of credits, which come once that is paid. It needs access.

    `DryRun`, `Quote` and `Paid` work as on an upgrade. While one is open, the next is `pack_open`.
    """
    return _place(call, id, body)


def _place(call: Call, id: str, body: UpgradeInput | BuyInput) -> Response:
    entitlement_id = known_id(id, "subscription")
    cause = call.cause(body, body.reason_code, body.reason_text)
    key = body.idempotency_key and f"{cause.actor_id} {body.idempotency_key}"
    order = Order(entitlement_id, body.command(), cause, body.amount_paid(), body.row_version, key)

    def as_quoted(work: Work, quote: str) -> str:
        return order.run_as_quoted(work, quote, lambda bill: call.answer(work, upgrade_bill(bill)))

    if body.dry_run:
        return call.rehearse(lambda work: upgrade_bill(*order.quote(work)))
    if body.quote is not None:
        return call.commit(body, partial(as_quoted, quote=body.quote))
    return call.change(body, lambda work: upgrade_bill(order.run(work)))


@router.post("/renewal-operations/{id}/record-payment", response_model=Envelope[OperationDetail])
def record_payment(call: Call, id: str, body: PaymentInput) -> Response:
    """The open renewal was paid some other way, so billing is not called for it.

    If it is not due yet, its period is added on its date. Each `ExternalReference` counts once.
    """
    operation_id = known_id(id, "renewal operation")

    def act(work: Work) -> OperationDetail:
        payments.record_payment(
            work, operation_id, call.cause(body), body.row_version, body.paid_at_utc, body.amount
        )
        return operation_detail(work, operation_id)

    return call.change(body, act)
