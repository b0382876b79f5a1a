"""`renewals entitlements upgrade`."""

from dataclasses import replace
from typing import Annotated

import typer

from domain.calendar import utc_text
from tasks.commands import payments
from tasks.commands.payments import UpgradeBill
from tasks.runtime.work import Work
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
    paid: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Record this as paid elsewhere, and charge nothing."),
    ] = None,
    reference: Annotated[str | None, typer.Option(help="With --paid: that payment's id.")] = None,
    dry_run: DryRun = False,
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
        paid=paid is not None,
        amount=amount_of(paid, "--paid"),
        external_reference=reference,
    )
    entitlement_id = find(name)
    cause = replace(because(reason), external_reference=request.external_reference or None)

    def step(work: Work) -> UpgradeBill:
        return payments.upgrade(
            work, entitlement_id, request.command(), cause, paid=request.amount_paid()
        )

    if dry_run:
        bill = replace(transact(step, dry_run=True), operation_id=None)
    else:
        note = (lambda _, bought: payment_note(bought.total)) if request.paid else None
        bill = act_on_subscription(entitlement_id, step, "Upgrade it?", yes, note, summary=_price)
    if as_json:
        print(upgrade_bill(bill).model_dump_json())
    elif dry_run:
        total, until = bill.total, utc_text(bill.ends_at.replace(microsecond=0))
        say(f"It would cost {total.amount:,f} {total.currency}, for the time until {until}.")
    else:
        show_entitlement(entitlement_id, as_json=False)


def _price(bill: UpgradeBill) -> str:
    """The share of the credits shrinks by the second, so it cannot be held."""
    return f"{bill.total} "
