"""`renewals entitlements update`, and the customer's details that it shares with `grant`."""

from functools import partial
from typing import Annotated

import typer

from domain import commands
from tasks.commands import entitlements
from worker.cli.entitlement_actions import Name, Reason, because, find
from worker.cli.entitlement_report import show_entitlement
from worker.cli.flags import given
from worker.cli.shared import AsJson, transact
from worker.inputs.entitlements import DetailsInput

OwnerName = Annotated[str | None, typer.Option(help="The customer's display name.")]
BillingCustomer = Annotated[
    str | None, typer.Option(help="The customer's id in your billing system.")
]
PaymentMethod = Annotated[
    str | None, typer.Option(help="The Stripe payment method to charge first.")
]
Email = Annotated[str | None, typer.Option(help="The customer's email address.")]
Locale = Annotated[str | None, typer.Option(help="The customer's language, like de or en-GB.")]
PaysByInvoice = Annotated[
    bool | None, typer.Option(help="Never ask billing: each bill waits for record-payment.")
]


def update(
    name: Name,
    owner_name: OwnerName = None,
    time_zone: Annotated[
        str | None, typer.Option(help="The customer's, like Europe/Berlin.")
    ] = None,
    billing_customer: BillingCustomer = None,
    payment_method: PaymentMethod = None,
    email: Email = None,
    locale: Locale = None,
    pays_by_invoice: PaysByInvoice = None,
    reason: Reason = None,
    as_json: AsJson = False,
) -> None:
    """Correct a customer's details, such as the name or email.

    An empty value, as in --email "", removes a detail. The time zone cannot be removed, and
    a new one does not move the end of the paid period.
    """
    details = given(
        DetailsInput,
        owner={"DisplayName": owner_name},
        time_zone=time_zone,
        billing_customer_id=billing_customer,
        payment_method_id=payment_method,
        email=email,
        locale=locale,
        pays_by_invoice=pays_by_invoice,
    ).command()
    entitlement_id, cause = find(name), because(reason)
    rule = partial(commands.update, details=details)
    transact(lambda work: entitlements.change(work, entitlement_id, rule, cause))
    show_entitlement(entitlement_id, as_json)
