"""What `upgrade` and `buy` share: a bill outside the schedule is quoted, or confirmed and sent."""

import json
from typing import Annotated

import typer

from domain.calendar import utc_text
from domain.commands.buy import Buy
from tasks.commands.orders import Order
from tasks.commands.payments import UpgradeBill
from tasks.language.formats import itemized
from worker.cli.entitlement_report import show_entitlement
from worker.cli.output import say
from worker.cli.questions import act_on_subscription
from worker.cli.shared import transact
from worker.views.changes import payment_note
from worker.views.entitlements import upgrade_bill

Paid = Annotated[
    str | None,
    typer.Option(metavar="AMOUNT", help="Record this as paid elsewhere, and charge nothing."),
]
Reference = Annotated[str | None, typer.Option(help="With --paid: that payment's id.")]
Quote = Annotated[
    str | None, typer.Option(help="From --dry-run: bill just what that said, without asking.")
]


def place(
    order: Order, question: str, *, dry_run: bool, quote: str | None, yes: bool, as_json: bool
) -> None:
    if dry_run:
        _show_quote(order, as_json)
        return
    bill = _as_confirmed(order, question, yes) if quote is None else _as_quoted(order, quote)
    if as_json:
        print(bill)
    else:
        show_entitlement(order.entitlement_id, as_json=False)


def _show_quote(order: Order, as_json: bool) -> None:
    bill, quote = transact(order.quote, dry_run=True)
    if as_json:
        print(upgrade_bill(bill, quote).model_dump_json())
        return
    total, until = bill.total, utc_text(bill.ends_at.replace(microsecond=0))
    time = "" if isinstance(order.wanted, Buy) else f", for the time until {until}"
    say(f"It would cost {total.amount:,f} {total.currency}{time}.")
    for line in itemized(bill.lines, total.currency):
        say(f"  {line}")
    say(f"To bill just that within an hour, replace --dry-run with --quote={quote}")


def _as_confirmed(order: Order, question: str, yes: bool) -> str:
    bill = act_on_subscription(
        order.entitlement_id,
        order.run,
        question,
        yes,
        note=None if order.paid is None else lambda _, bill: payment_note(bill.total),
        # Not the lines, since the share of the credits shrinks by the second.
        summary=lambda bill: f"{bill.total} {bill.basis}",
    )
    return upgrade_bill(bill).model_dump_json()


def _as_quoted(order: Order, quote: str) -> str:
    """The answer is kept in the API's form, since either may be sent the repeat."""

    def answer(bill: UpgradeBill) -> str:
        data = upgrade_bill(bill).model_dump(mode="json")
        return json.dumps({"Data": data, "Errors": [], "Warnings": [], "Success": True})

    first = transact(lambda work: order.run_as_quoted(work, quote, answer))
    return json.dumps(json.loads(first)["Data"], separators=(",", ":"))
