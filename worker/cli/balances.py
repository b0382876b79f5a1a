"""The commands of `renewals entitlements` that change a balance."""

from functools import partial
from typing import Annotated
from uuid import UUID

import typer

from domain import commands
from tasks.commands import entitlements
from worker.cli.entitlement_actions import (
    Name,
    Reason,
    change_balance,
    quantity_of,
)
from worker.cli.shared import (
    AsJson,
    optional_instant,
)

LimitKey = Annotated[str, typer.Argument(metavar="LIMIT", help="Its key in the plan.")]
Quantity = Annotated[str, typer.Argument(metavar="QUANTITY")]


def consume(
    name: Name, limit: LimitKey, quantity: Quantity, reason: Reason = None, as_json: AsJson = False
) -> None:
    """Record use of a limit."""
    rule = partial(commands.consume, key=limit, quantity=quantity_of(quantity))
    change_balance(name, lambda _: rule, reason, as_json)


def adjust(
    name: Name,
    limit: LimitKey,
    quantity: Quantity,
    lasting: Annotated[bool, typer.Option("--lasting", help="No renewal forfeits it.")] = False,
    expires: Annotated[
        str | None, typer.Option(metavar="TIME", help="It outlives renewals, and lapses then.")
    ] = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Add to a balance or, with a negative quantity, take from it."""
    expires_at = optional_instant(expires, "--expires")
    rule = partial(
        commands.adjust,
        key=limit,
        quantity=quantity_of(quantity),
        lasting=lasting,
        expires_at=expires_at,
    )
    change_balance(name, lambda _: rule, reason, as_json)


def reverse(
    name: Name,
    entry: Annotated[UUID, typer.Argument(metavar="ENTRY", help="The consume's ledger entry.")],
    quantity: Annotated[str | None, typer.Option(help="All that is left, if left out.")] = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Give back what a consume took."""
    amount = None if quantity is None else quantity_of(quantity)
    change_balance(name, lambda work: entitlements.reversal(work, entry, amount), reason, as_json)
