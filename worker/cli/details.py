"""`renewals entitlements update`, and the customer's details that it shares with `grant`."""

from functools import partial
from typing import Annotated

import typer

from domain import commands
from domain.commands.update import Details
from domain.errors import Invalid
from worker.cli.entitlement_actions import Name, Reason, apply_rule
from worker.cli.entitlement_report import show_entitlement
from worker.cli.shared import AsJson, storable

OwnerName = Annotated[str | None, typer.Option(help="The customer's display name.")]
BillingCustomer = Annotated[
    str | None, typer.Option(help="The customer's id in your billing system.")
]
PaymentMethod = Annotated[
    str | None, typer.Option(help="The Stripe payment method to charge first.")
]
Email = Annotated[str | None, typer.Option(help="The customer's email address.")]


def update(
    name: Name,
    owner_name: OwnerName = None,
    time_zone: Annotated[
        str | None, typer.Option(help="The customer's, like Europe/Berlin.")
    ] = None,
    billing_customer: BillingCustomer = None,
    payment_method: PaymentMethod = None,
    email: Email = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Correct a customer's details, such as the name or email.

    An empty value, as in --email "", removes a detail. The time zone cannot be removed, and
    a new one does not move the end of the paid period.
    """
    given = {
        "--owner-name": owner_name,
        "--time-zone": time_zone,
        "--billing-customer": billing_customer,
        "--payment-method": payment_method,
        "--email": email,
    }
    if all(text is None for text in given.values()):
        raise Invalid("invalid", f"Give at least one of {', '.join(given)}.")
    for flag, text in given.items():
        storable(text, flag)
    details = Details(owner_name, time_zone, billing_customer, payment_method, email)
    rule = partial(commands.update, details=details)
    show_entitlement(apply_rule(name, rule, reason), as_json)
