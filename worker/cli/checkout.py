"""`renewals entitlements checkout`."""

from typing import Annotated

import typer

from domain.catalog.terms import MOST_SEATS
from tasks.commands import checkouts
from worker.cli.details import BillingCustomer, Email, Locale, OwnerName
from worker.cli.entitlement_actions import Price, because, price_of
from worker.cli.flags import given
from worker.cli.picks import Addons, Currency, Discount, picked
from worker.cli.shared import AsJson, connected, transact
from worker.inputs.checkout import CheckoutInput
from worker.views.checkout import CheckoutLink


def checkout(
    owner: Annotated[str, typer.Argument(metavar="CUSTOMER", help="Your id for the customer.")],
    plan: Annotated[str, typer.Option(help="The plan's key.")],
    return_url: Annotated[str, typer.Option(help="Where the customer goes afterwards.")],
    owner_name: OwnerName = None,
    seats: Annotated[
        int | None, typer.Option(min=1, max=MOST_SEATS, help="How many seats.")
    ] = None,
    price: Price = None,
    currency: Currency = None,
    addons: Addons = None,
    discount: Discount = None,
    trial_days: Annotated[int | None, typer.Option(help="Start with a trial this long.")] = None,
    time_zone: Annotated[str, typer.Option(help="The customer's, like Europe/Berlin.")] = "UTC",
    billing_customer: BillingCustomer = None,
    email: Email = None,
    locale: Locale = None,
    as_json: AsJson = False,
) -> None:
    """Print a link on which a customer signs up or upgrades, and pays through Stripe."""
    request = given(
        CheckoutInput,
        plan_id=plan,
        owner={"EntityInstanceId": owner, "DisplayName": owner_name or None},
        return_url=return_url,
        price=price_of(price),
        **picked(currency, addons, discount),
        trial_days=trial_days,
        time_zone=time_zone,
        billing_customer_id=billing_customer,
        email=email,
        locale=locale,
        **({"seats": seats} if seats else {}),
    )
    cause = because(None)
    url = transact(checkouts.prepare(connected(), lambda work: request.order(work.now, cause)))
    print(CheckoutLink(url=url).model_dump_json() if as_json else url)
