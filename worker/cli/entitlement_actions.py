"""The steps that the actions of `renewals entitlements` share: find one, ask, change it."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Annotated
from uuid import UUID

import typer
from pydantic import TypeAdapter

from domain.catalog.numbers import bounded
from domain.catalog.plans import Amount
from domain.catalog.terms import MOST_SEATS
from domain.errors import Invalid, NotFound
from domain.model.subscription import Cause
from persistence.lists import entitlements as stored
from persistence.lists import ledger
from tasks.commands import entitlements
from tasks.commands.entitlements import Rule
from tasks.runtime.work import Work
from worker.cli.entitlement_report import plain
from worker.cli.output import say
from worker.cli.questions import act_on_subscription
from worker.cli.shared import by_this_user, storable, transact
from worker.inputs.entitlements import PriceInput
from worker.views.ledger import ledger_detail

Name = Annotated[str, typer.Argument(metavar="SUBSCRIPTION", help="Its id, number or reference.")]
Reason = Annotated[str | None, typer.Option(help="Why you do this. It is kept in the ledger.")]
StartsAt = Annotated[str | None, typer.Option(metavar="TIME", help="Start the period here.")]
NewPlan = Annotated[str | None, typer.Option(help="The new plan's key.")]
NewSeats = Annotated[int | None, typer.Option(min=1, max=MOST_SEATS, help="The new seat count.")]
Price = Annotated[
    str | None, typer.Option(help='This customer\'s own price for one seat, like "29.00 EUR".')
]


def find(name: str) -> UUID:
    """By id, number or reference."""
    storable(name, "SUBSCRIPTION")
    found = transact(lambda work: stored.called(work.db, name))
    if not found:
        raise NotFound("not_found", f"No subscription has the id, number or reference {name!r}.")
    if len(found) > 1:
        choices = "".join(f"\n  {row.id}  #{row.number} {row.owner_id}" for row in found)
        raise Invalid(
            "ambiguous", f"{name!r} fits several subscriptions. Give the id of one:{choices}"
        )
    entitlement_id: UUID = found[0].id
    return entitlement_id


def because(reason: str | None) -> Cause:
    return replace(by_this_user(), reason_text=storable(reason, "--reason", 4000))


def apply_rule(name: str, rule: Rule, reason: str | None, question: str, yes: bool) -> UUID:
    """Returns the entitlement's id."""
    entitlement_id, cause = find(name), because(reason)
    step = partial(entitlements.change, entitlement_id=entitlement_id, rule=rule, cause=cause)
    act_on_subscription(entitlement_id, step, question, yes)
    return entitlement_id


def change_balance(
    name: str, rule_for: Callable[[Work], Rule], reason: str | None, as_json: bool
) -> None:
    entitlement_id, cause = find(name), because(reason)
    entry_id = transact(lambda w: entitlements.change(w, entitlement_id, rule_for(w), cause))
    if as_json:
        print(transact(lambda work: ledger_detail(work, entry_id)).model_dump_json())
        return
    entry = transact(lambda work: ledger.entry_of(work.db, entitlement_id, entry_id))
    assert entry is not None and entry.balance_after is not None
    say(f"The balance of {entry.limit_key} is {plain(entry.balance_after)}.")
    say(f"Ledger entry {entry_id}.", "dim")


def quantity_of(text: str) -> Decimal:
    try:
        if (quantity := Decimal(bounded(text))).is_finite():
            return quantity
    except InvalidOperation:
        pass
    except ValueError as error:
        raise Invalid("invalid", f"{text[:80]!r} is not a quantity: {error}.") from None
    raise Invalid("invalid", f"{text!r} is not a quantity; write it like 50 or 2.5.")


def price_of(text: str | None) -> PriceInput | None:
    if text is None:
        return None
    try:
        amount, currency = text.split()
        return PriceInput.model_validate({"Amount": amount, "Currency": currency})
    except ValueError:
        message = f'--price: {text!r} is not a price; write it like "29.00 EUR".'
        raise Invalid("invalid", message) from None


def amount_of(text: str | None, flag: str) -> Decimal | None:
    try:
        return None if text is None else TypeAdapter[Decimal](Amount).validate_python(text)
    except ValueError:
        message = f"{flag}: {text!r} is not an amount; write it like 9.50."
        raise Invalid("invalid", message) from None
