"""`renewals entitlements change`."""

from typing import Annotated

import typer

from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import (
    Name,
    NewPlan,
    NewSeats,
    Price,
    Reason,
    because,
    find,
    price_of,
)
from worker.cli.entitlement_report import show_entitlement
from worker.cli.flags import given
from worker.cli.picks import Addons, Currency, Discount, picked
from worker.cli.questions import act_on_subscription
from worker.cli.shared import AsJson, Yes
from worker.inputs.entitlements import TermsInput


def change(
    name: Name,
    plan: NewPlan = None,
    seats: NewSeats = None,
    price: Price = None,
    currency: Currency = None,
    addons: Addons = None,
    discount: Discount = None,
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
    """Change the plan, seats, add-ons or price from the next renewal.

    With --now, the change applies at once and nothing is billed for the rest of the period.
    To bill the difference, use `renewals entitlements upgrade`.
    """
    wanted = given(
        TermsInput,
        plan_id=plan or None,
        seats=seats,
        price=price_of(price),
        **picked(currency, addons, discount),
        when="now" if at_once else "renewal",
        use_plan_price=use_plan_price,
    ).command()
    entitlement_id, cause = find(name), because(reason)

    def step(work: Work) -> None:
        entitlements.change(work, entitlement_id, entitlements.new_terms(work, wanted), cause)

    act_on_subscription(entitlement_id, step, "Change it?", yes)
    show_entitlement(entitlement_id, as_json)
