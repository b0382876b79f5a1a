"""`renewals operations record-refund`."""

from dataclasses import replace
from typing import Annotated
from uuid import UUID

import typer

from domain.commands.record_refund import MoneyBack
from domain.model.states import RefundKind
from persistence.lists import entitlements, operations, refunds
from tasks.commands import refunds as use_cases
from worker.cli.entitlement_actions import amount_of
from worker.cli.output import say, table
from worker.cli.questions import act_on_operation
from worker.cli.shared import AsJson, Id, Yes, by_this_user, optional_instant, storable, transact
from worker.views.operations import operation_detail
from worker.views.refunds import refund_note


def record_refund(
    operation_id: Id,
    amount: Annotated[
        str | None,
        typer.Option(help="In the bill's currency. Default: the rest, or all for a chargeback."),
    ] = None,
    chargeback: Annotated[
        bool, typer.Option("--chargeback", help="The bank took it back. Suspends the subscription.")
    ] = False,
    at: Annotated[str | None, typer.Option(help="When the money moved. Default: now.")] = None,
    reference: Annotated[
        str | None, typer.Option(help="The refund's id. A repeated id is recorded only once.")
    ] = None,
    reverses: Annotated[
        str | None,
        typer.Option(help="The reference of a refund that failed, or a won dispute."),
    ] = None,
    reason: Annotated[
        str | None, typer.Option(help="Why the money went back. It is kept in the ledger.")
    ] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Record a refund or chargeback of a paid bill. This sends no money."""
    back = MoneyBack(
        amount_of(amount, "--amount"),
        RefundKind.CHARGEBACK if chargeback else RefundKind.REFUND,
        optional_instant(at, "--at"),
        storable(reverses, "--reverses"),
    )
    cause = replace(
        by_this_user(),
        external_reference=storable(reference, "--reference"),
        reason_text=storable(reason, "--reason", 4000),
    )
    refund = act_on_operation(
        operation_id,
        lambda work: use_cases.record_refund(work, operation_id, back, cause),
        "Record it?",
        yes,
        note=lambda _, recorded: refund_note(recorded),
    )
    if as_json:
        print(transact(lambda work: operation_detail(work, operation_id)).model_dump_json())
        return
    show_refunds(refund.statement_id)
    row = transact(lambda work: operations.get(work.db, operation_id))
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
