"""`renewals entitlements upgrade`."""

from dataclasses import replace
from decimal import Decimal
from typing import Annotated

import typer
from pydantic import TypeAdapter

from domain import commands
from domain.calendar import utc_text
from domain.catalog.plans import Amount
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Invalid
from domain.model.subscription import Subscription
from persistence import catalog
from tasks.commands import payments
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import (
    Name,
    NewPlan,
    NewSeats,
    Price,
    Reason,
    because,
    confirmed_version,
    find,
    is_recorded,
    price_of,
)
from worker.cli.entitlement_report import show_entitlement
from worker.cli.output import say
from worker.cli.shared import AsJson, DryRun, Yes, storable, transact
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
    entitlement_id = find(name)
    wanted = UpgradeTo(storable(plan, "--plan"), seats, price_of(price))
    cause = replace(because(reason), external_reference=storable(reference, "--reference"))
    receipt = _receipt(paid, reference)

    def try_out(work: Work, unsaved: Subscription) -> str | None:
        offers = catalog.offers(work.db)
        bought = commands.upgrade(unsaved, cause, work.now, wanted, offers, receipt).upgrade
        return payment_note(bought.total) if receipt and bought else None

    changes_nothing = dry_run or (receipt is not None and is_recorded(receipt.reference))
    version = confirmed_version(entitlement_id, "Upgrade it?", try_out, yes or changes_nothing)
    bill = transact(
        lambda work: payments.upgrade(
            work,
            entitlement_id,
            wanted,
            cause,
            dry_run=dry_run,
            paid=receipt.amount if receipt else None,
            row_version=version,
        )
    )
    if as_json:
        print(upgrade_bill(bill).model_dump_json())
    elif dry_run:
        total, until = bill.total, utc_text(bill.ends_at.replace(microsecond=0))
        say(f"It would cost {total.amount:,f} {total.currency}, for the time until {until}.")
    else:
        show_entitlement(entitlement_id, as_json=False)


def _receipt(paid: str | None, reference: str | None) -> Receipt | None:
    if paid is None:
        return None
    if not (reference and reference.strip()):
        raise Invalid("invalid", "--paid needs the payment's --reference, so that it counts once.")
    try:
        amount: Decimal = TypeAdapter(Amount).validate_python(paid)
    except ValueError:
        message = f"--paid: {paid!r} is not an amount; write it like 35.00."
        raise Invalid("invalid", message) from None
    return Receipt(reference.strip(), amount)
