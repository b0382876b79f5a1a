"""`renewals operations undo`."""

from dataclasses import replace
from typing import Annotated

import typer

from persistence.lists import entitlements, operations
from tasks.commands import undoing
from worker.cli.output import say
from worker.cli.questions import act_on_operation
from worker.cli.shared import AsJson, Id, Yes, by_this_user, storable, transact
from worker.views.operations import operation_detail


def undo(
    operation_id: Id,
    reason: Annotated[str | None, typer.Option(help="It is kept in the ledger.")] = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Take back an upgrade or a pack whose money has gone back in full."""
    cause = replace(by_this_user(), reason_text=storable(reason, "--reason", 4000))
    act_on_operation(
        operation_id, lambda work: undoing.undo(work, operation_id, cause), "Undo it?", yes
    )
    if as_json:
        print(transact(lambda work: operation_detail(work, operation_id)).model_dump_json())
        return
    row = transact(lambda work: operations.get(work.db, operation_id))
    after = transact(lambda work: entitlements.get(work.db, row.entitlement_id, work.now))
    say(f"Undone. Subscription #{row.entitlement_number} is {after.entitlement.status}.")
