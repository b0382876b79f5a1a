"""`renewals entitlements upgrade`."""

import json
from dataclasses import replace
from typing import Annotated

import typer

from domain.calendar import utc_text
from domain.reports.itemizing import itemized
from tasks.commands.payments import UpgradeBill
from tasks.commands.upgrade_quote import UpgradeOrder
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
from worker.cli.entitlement_report import show_entitlement
from worker.cli.flags import given
from worker.cli.output import say
from worker.cli.picks import Addons, Currency, Discount, picked
from worker.cli.questions import act_on_subscription
from worker.cli.shared import AsJson, DryRun, Yes, transact
from worker.inputs.payments import UpgradeInput
from worker.views.changes import payment_note
from worker.views.entitlements import upgrade_bill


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
    paid: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Record this as paid elsewhere, and charge nothing."),
    ] = None,
    reference: Annotated[str | None, typer.Option(help="With --paid: that payment's id.")] = None,
    dry_run: DryRun = False,
    quote: Annotated[
        str | None, typer.Option(help="From --dry-run: bill just what that said, without asking.")
    ] = None,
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
    order = UpgradeOrder(entitlement_id, request.command(), cause, request.amount_paid())
    if dry_run:
        _show_quote(*transact(order.quote, dry_run=True), as_json)
        return
    bill = _as_confirmed(order, yes) if quote is None else _as_quoted(order, quote)
    if as_json:
        print(bill)
    else:
        show_entitlement(entitlement_id, as_json=False)


def _show_quote(bill: UpgradeBill, quote: str, as_json: bool) -> None:
    if as_json:
        print(upgrade_bill(bill, quote).model_dump_json())
        return
    total, until = bill.total, utc_text(bill.ends_at.replace(microsecond=0))
    say(f"It would cost {total.amount:,f} {total.currency}, for the time until {until}.")
    for line in itemized(bill.lines, total.currency):
        say(f"  {line}")
    say(f"To bill just that within an hour, replace --dry-run with --quote={quote}")


def _as_confirmed(order: UpgradeOrder, yes: bool) -> str:
    bill = act_on_subscription(
        order.entitlement_id,
        order.run,
        "Upgrade it?",
        yes,
        note=None if order.paid is None else lambda _, bill: payment_note(bill.total),
        # Not the lines, since the share of the credits shrinks by the second.
        summary=lambda bill: f"{bill.total} {bill.basis}",
    )
    return upgrade_bill(bill).model_dump_json()


def _as_quoted(order: UpgradeOrder, quote: str) -> str:
    """The answer is kept in the API's form, since either may be sent the repeat."""

    def answer(bill: UpgradeBill) -> str:
        data = upgrade_bill(bill).model_dump(mode="json")
        return json.dumps({"Data": data, "Errors": [], "Warnings": [], "Success": True})

    first = transact(lambda work: order.run_as_quoted(work, quote, answer))
    return json.dumps(json.loads(first)["Data"], separators=(",", ":"))
