"""Routes for balances: consume, adjust and reverse."""

from functools import partial

from fastapi import Request, Response

from domain import commands
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call, call_of
from worker.api.entitlements import apply_rule
from worker.api.gate import guarded_router
from worker.inputs.credits import Adjustment, QuantityChange, Reversal
from worker.inputs.fields import known_id
from worker.views.ledger import LedgerDetail, ledger_detail

router = guarded_router(f"{WORKSPACE}/entitlements", "Entitlements")


@router.post("/{id}/quantity/consume", response_model=Envelope[LedgerDetail])
def consume(request: Request, id: str, body: QuantityChange) -> Response:
    call = call_of(request)

    def act(work: Work) -> LedgerDetail:
        cause = call.cause(body, body.reason_code, body.reason_text)
        wanted = (known_id(id, "subscription"), body.limit_key, body.quantity)
        return ledger_detail(work, entitlements.consume(work, *wanted, cause, body.row_version))

    return call.change(body, act)


@router.post("/{id}/quantity/adjust", response_model=Envelope[LedgerDetail])
def adjust(call: Call, id: str, body: Adjustment) -> Response:
    """`Quantity` is added to the balance, and may be negative.

    With `Lasting` or `ExpiresAtUtc` it is a top-up, which outlives renewals.
    """
    rule = partial(
        commands.adjust,
        key=body.limit_key,
        quantity=body.quantity,
        lasting=body.lasting,
        expires_at=body.expires_at_utc,
    )
    return call.change(
        body, lambda work: ledger_detail(work, apply_rule(work, call, id, body, rule))
    )


@router.post("/{id}/quantity/reverse", response_model=Envelope[LedgerDetail])
def reverse(call: Call, id: str, body: Reversal) -> Response:
    """Gives back `Quantity` of a consume or, without it, all that is left.

    With `KeepExpiry`, credits that have lapsed since stay lapsed.
    """

    def act(work: Work) -> LedgerDetail:
        consume_id = known_id(body.consume_ledger_entry_id, "ledger entry")
        rule = entitlements.reversal(work, consume_id, body.quantity, body.keep_expiry)
        return ledger_detail(work, apply_rule(work, call, id, body, rule))

    return call.change(body, act)
