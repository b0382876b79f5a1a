"""`renewals operations record-refund`."""

from dataclasses import replace
from decimal import Decimal
from typing import Annotated
from uuid import UUID

import typer
from pydantic import TypeAdapter

from domain import commands
from domain.catalog.plans import Amount
from domain.commands.record_refund import MoneyBack
from domain.errors import Invalid
from domain.model.states import RefundKind
from domain.model.subscription import Subscription
from persistence.lists import entitlements, operations, refunds
from tasks.commands import refunds as use_cases
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import confirmed_version
from worker.cli.output import say, table
from worker.cli.shared import AsJson, Id, Yes, by_this_user, optional_instant, storable, transact
from worker.views.operations import operation_detail
from worker.views.refunds import refund_note


def record_refund(
    operation_id: Id,
    amount: Annotated[
        str | None,
        typer.Option(help="In the bill's currency. Default: all that is not yet refunded."),
    ] = None,
    chargeback: Annotated[
        bool, typer.Option("--chargeback", help="The bank took it back. Suspends the subscription.")
    ] = False,
    at: Annotated[str | None, typer.Option(help="When the money moved. Default: now.")] = None,
    reference: Annotated[
        str | None, typer.Option(help="The refund's id. A repeated id is recorded only once.")
    ] = None,
    reason: Annotated[
        str | None, typer.Option(help="Why the money went back. It is kept in the ledger.")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record a refund or chargeback of a paid bill. This sends no money."""
    back = MoneyBack(
        None if amount is None else _amount(amount),
        RefundKind.CHARGEBACK if chargeback else RefundKind.REFUND,
        optional_instant(at, "--at"),
    )
    cause = replace(
        by_this_user(),
        external_reference=storable(reference, "--reference"),
        reason_text=storable(reason, "--reason", 4000),
    )
    row = transact(lambda work: operations.get(work.db, operation_id))

    def try_out(work: Work, unsaved: Subscription) -> str:
        job = unsaved.job(operation_id) or work.subscriptions.past_job(operation_id)
        return refund_note(commands.record_refund(unsaved, job, back, cause, work.now))

    known = (reference or "").strip()
    is_recorded = transact(lambda work: refunds.by_reference(work.db, known)) is not None
    was_asked = confirmed_version(row.entitlement_id, "Record it?", try_out, yes or is_recorded)
    version = row.row_version if was_asked else None
    refund = transact(lambda w: use_cases.record_refund(w, operation_id, back, cause, version))
    if as_json:
        print(transact(lambda work: operation_detail(work, operation_id)).model_dump_json())
        return
    show_refunds(refund.statement_id)
    after = transact(lambda work: entitlements.get(work.db, row.entitlement_id, work.now))
    say(f"Subscription #{row.entitlement_number} is {after.entitlement.status}.")


def show_refunds(statement_id: UUID) -> None:
    found = transact(lambda work: refunds.of_statements(work.db, [statement_id]))[statement_id]
    if found:
        say()
        table(
            ("Went back", "As", "Amount", "Reference", "Recorded by"),
            (
                (
                    each.refunded_at,
                    each.kind,
                    f"{each.amount:f} {each.currency}",
                    each.external_reference,
                    each.actor_id,
                )
                for each in found
            ),
        )


def _amount(text: str) -> Decimal:
    try:
        return TypeAdapter[Decimal](Amount).validate_python(text)
    except ValueError:
        message = f"--amount: {text!r} is not an amount; write it like 9.50."
        raise Invalid("invalid", message) from None
