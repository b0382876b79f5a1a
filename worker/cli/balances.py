"""The commands of `renewals entitlements` that change a balance."""

from functools import partial
from typing import Annotated
from uuid import UUID

import typer

from domain import commands
from tasks.commands import entitlements
from worker.cli.entitlement_actions import Name, Reason, change_balance, quantity_of
from worker.cli.shared import AsJson, optional_instant

LimitKey = Annotated[str, typer.Argument(metavar="LIMIT", help="The limit's key in the plan.")]
Quantity = Annotated[str, typer.Argument(metavar="QUANTITY", help="Like 50 or 2.5.")]


def consume(
    name: Name, limit: LimitKey, quantity: Quantity, reason: Reason = None, as_json: AsJson = False
) -> None:
    """Record a use, which lowers the limit's balance."""
    rule = partial(commands.consume, key=limit, quantity=quantity_of(quantity))
    change_balance(name, lambda _: rule, reason, as_json)


def adjust(
    name: Name,
    limit: LimitKey,
    quantity: Quantity,
    lasting: Annotated[
        bool, typer.Option("--lasting", help="Keep the credit until it is used.")
    ] = False,
    expires: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Keep the credit until then, through renewals."),
    ] = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Add to a balance. A negative quantity takes from it."""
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
    entry: Annotated[UUID, typer.Argument(metavar="ENTRY", help="The id that `consume` printed.")],
    quantity: Annotated[
        str | None, typer.Option(help="How much to give back. Default: all.")
    ] = None,
    keep_expiry: Annotated[
        bool, typer.Option("--keep-expiry", help="Credits that have lapsed since stay lapsed.")
    ] = False,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Give a recorded use back to the balance."""
    amount = None if quantity is None else quantity_of(quantity)
    change_balance(
        name, lambda work: entitlements.reversal(work, entry, amount, keep_expiry), reason, as_json
    )
