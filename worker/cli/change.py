"""`renewals entitlements change`."""

from typing import Annotated

import typer

from domain.commands.change import TermsChange
from domain.errors import Invalid
from tasks.commands import entitlements
from worker.cli.entitlement_actions import (
    Name,
    NewPlan,
    NewSeats,
    Price,
    Reason,
    apply_rule,
    price_of,
)
from worker.cli.entitlement_report import show_entitlement
from worker.cli.shared import AsJson, Yes, storable, transact


def change(
    name: Name,
    plan: NewPlan = None,
    seats: NewSeats = None,
    price: Price = None,
    at_once: Annotated[
        bool, typer.Option("--now", help="Apply the change now, free of charge.")
    ] = False,
    use_plan_price: Annotated[
        bool,
        typer.Option(
            "--use-plan-price", help="Drop the customer's own price, and bill the plan's."
        ),
    ] = False,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Change the plan, seats or price from the next renewal.

    With --now, the change applies at once and nothing is billed for the rest of the period.
    To bill the difference, use `renewals entitlements upgrade`.
    """
    wanted = TermsChange(storable(plan, "--plan"), seats, price_of(price), at_once, use_plan_price)
    if price and use_plan_price:
        raise Invalid("invalid", "Give --price or --use-plan-price, not both.")
    if not (wanted.plan_key or seats or wanted.price or use_plan_price):
        raise Invalid("invalid", "Give at least one of --plan, --seats and --price.")
    rule = transact(lambda work: entitlements.new_terms(work, wanted))
    show_entitlement(apply_rule(name, rule, reason, "Change it?", yes), as_json)
