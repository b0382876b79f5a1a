"""`renewals entitlements upgrade`."""

from dataclasses import replace
from typing import Annotated

import typer

from tasks.commands.orders import Order
from worker.cli.entitlement_actions import (
    Name,
    NewPlan,
    NewSeats,
    Price,
    Reason,
    amount_of,
    because,
    find,
    price_of,
)
from worker.cli.flags import given
from worker.cli.orders import Paid, Quote, Reference, place
from worker.cli.picks import Addons, Currency, Discount, picked
from worker.cli.shared import AsJson, DryRun, Yes
from worker.inputs.payments import UpgradeInput


def upgrade(
    name: Name,
    plan: NewPlan = None,
    seats: NewSeats = None,
    price: Price = None,
    currency: Currency = None,
    addons: Addons = None,
    discount: Discount = None,
    keep_scheduled: Annotated[
        bool,
        typer.Option("--keep-scheduled", help="Keep an earlier cancel, pause or waiting change."),
    ] = False,
    trial_days: Annotated[
        int | None, typer.Option(help="From a free plan: start a trial, and bill nothing.")
    ] = None,
    paid: Paid = None,
    reference: Reference = None,
    dry_run: DryRun = False,
    quote: Quote = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Move to a higher plan or more seats, and bill for it.

    The bill is the difference for the rest of the period. The new terms apply once it is paid.
    To end a trial early, give no plan, seats or price.
    """
    request = given(
        UpgradeInput,
        plan_id=plan or None,
        seats=seats,
        price=price_of(price),
        **picked(currency, addons, discount),
        keep_scheduled=keep_scheduled,
        trial_days=trial_days,
        paid=paid is not None,
        amount=amount_of(paid, "--paid"),
        external_reference=reference,
        quote=quote,
    )
    entitlement_id = find(name)
    cause = replace(because(reason), external_reference=request.external_reference or None)
    order = Order(entitlement_id, request.command(), cause, request.amount_paid())
    place(order, "Upgrade it?", dry_run=dry_run, quote=quote, yes=yes, as_json=as_json)
