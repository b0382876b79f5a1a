"""Routes for money outside the schedule: an upgrade, and a payment that was made elsewhere."""

from functools import partial

from fastapi import Response

from domain.commands.upgrade import CHECKOUT_TIME
from domain.errors import Conflict
from tasks.commands import confirming, payments
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import known_id
from worker.inputs.payments import PaymentInput, UpgradeInput
from worker.views.entitlements import UpgradeBill, upgrade_bill
from worker.views.operations import OperationDetail, operation_detail

router = guarded_router(WORKSPACE, "Payments")
# Any other refusal of what a dry run allowed means that the subscription has changed.
_OF_THE_REQUEST = ("amount_too_low", "duplicate_reference", "stale_row_version")


@router.post("/entitlements/{id}/upgrade", response_model=Envelope[UpgradeBill])
def upgrade(call: Call, id: str, body: UpgradeInput = UpgradeInput()) -> Response:
    """Bills better terms for the time that is left. Nothing changes until that is paid.

    A dry run answers a `Quote`. Send that back within an hour to bill just that amount, once.
    If your checkout has taken the money, send `Paid`, its `Amount` and its `ExternalReference`.
    """
    entitlement_id = known_id(id, "subscription")
    wanted = body.command()
    cause, paid = call.cause(body, body.reason_code, body.reason_text), body.amount_paid()
    request = f"{entitlement_id} {wanted}"

    def run(work: Work) -> payments.UpgradeBill:
        return payments.upgrade(
            work, entitlement_id, wanted, cause, paid=paid, row_version=body.row_version
        )

    def quoted(work: Work) -> UpgradeBill:
        bill = run(work)
        return upgrade_bill(bill, confirming.token_for(work, request, bill.basis))

    def done(work: Work) -> confirming.Done:
        try:
            bill = run(work)
        except Conflict as refusal:
            if refusal.code in _OF_THE_REQUEST:
                raise
            raise confirming.stale(refusal.message.rstrip(".")) from None
        return confirming.Done(bill.basis, call.answer(work, upgrade_bill(bill)))

    def as_quoted(work: Work, quote: str) -> str:
        lifetime = CHECKOUT_TIME if body.paid else confirming.LIFETIME
        payment = (cause.external_reference or "") if body.paid else ""
        return confirming.confirmed(work, quote, request, partial(done, work), lifetime, payment)

    if body.dry_run:
        return call.rehearse(quoted)
    if body.quote is not None:
        return call.commit(body, partial(as_quoted, quote=body.quote))
    return call.change(body, lambda work: upgrade_bill(run(work)))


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
