"""`renewals entitlements buy`."""

from dataclasses import replace
from typing import Annotated

import typer

from tasks.commands.orders import Order
from worker.cli.entitlement_actions import Name, Reason, amount_of, because, find
from worker.cli.flags import given
from worker.cli.orders import Paid, Quote, Reference, place
from worker.cli.shared import AsJson, DryRun, Yes
from worker.inputs.payments import BuyInput


def buy(
    name: Name,
    pack: Annotated[str, typer.Argument(metavar="PACK", help="Its key in the catalog.")],
    quantity: Annotated[int, typer.Option(help="How many packs.")] = 1,
    paid: Paid = None,
    reference: Reference = None,
    dry_run: DryRun = False,
    quote: Quote = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Bill a pack of credits. They come once it is paid."""
    request = given(
        BuyInput,
        pack=pack,
        quantity=quantity,
        paid=paid is not None,
        amount=amount_of(paid, "--paid"),
        external_reference=reference,
        quote=quote,
    )
    cause = replace(because(reason), external_reference=request.external_reference or None)
    order = Order(find(name), request.command(), cause, request.amount_paid())
    place(order, "Buy it?", dry_run=dry_run, quote=quote, yes=yes, as_json=as_json)
