"""`renewals entitlements grant`."""

from typing import Annotated
from uuid import UUID

import typer

from domain.catalog.terms import MOST_SEATS
from domain.errors import Invalid
from domain.renewal.coverage import Coverage
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.cli.details import (
    BillingCustomer,
    Email,
    Locale,
    OwnerName,
    PaymentMethod,
    PaysByInvoice,
)
from worker.cli.entitlement_actions import Price, Reason, StartsAt, because, price_of
from worker.cli.entitlement_report import show_entitlement
from worker.cli.flags import given
from worker.cli.output import table
from worker.cli.picks import Addons, Currency, Discount, picked
from worker.cli.questions import start_subscription
from worker.cli.shared import (
    AsJson,
    Yes,
    transact,
)
from worker.inputs.entitlements import GrantInput
from worker.views.entitlements import Preview, Span


def grant(
    owner: Annotated[str, typer.Argument(metavar="CUSTOMER", help="Your id for the customer.")],
    plan: Annotated[str, typer.Option(help="The plan's key.")],
    owner_name: OwnerName = None,
    reference: Annotated[str | None, typer.Option(help="Your id for the subscription.")] = None,
    seats: Annotated[int, typer.Option(min=1, max=MOST_SEATS, help="How many seats.")] = 1,
    price: Price = None,
    currency: Currency = None,
    addons: Addons = None,
    discount: Discount = None,
    starts_at: StartsAt = None,
    trial_ends_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start with a trial that ends then.")
    ] = None,
    cycles: Annotated[
        int | None, typer.Option(min=1, max=1_000_000, help="End after this many periods.")
    ] = None,
    time_zone: Annotated[str, typer.Option(help="The customer's, like Europe/Berlin.")] = "UTC",
    billing_customer: BillingCustomer = None,
    payment_method: PaymentMethod = None,
    email: Email = None,
    locale: Locale = None,
    pays_by_invoice: PaysByInvoice = None,
    bill_now: Annotated[
        bool | None, typer.Option(help="Bill the first period. Access starts once it is paid.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the first 12 periods; store nothing.")
    ] = False,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Start a subscription.

    The first period is billed only with --bill-now. A trial is never billed.
    """
    if not owner.strip():
        raise Invalid("invalid", "CUSTOMER is blank.")
    request = given(
        GrantInput,
        plan_id=plan,
        owner={"EntityInstanceId": owner, "DisplayName": owner_name or None},
        starts_at_utc=starts_at and starts_at.strip(),
        time_zone=time_zone,
        external_reference=reference,
        seats=seats,
        price=price_of(price),
        **picked(currency, addons, discount),
        trial_ends_at_utc=trial_ends_at and trial_ends_at.strip(),
        cycles=cycles,
        billing_customer_id=billing_customer,
        bill_now=bill_now,
        payment_method_id=payment_method,
        email=email,
        locale=locale,
        pays_by_invoice=pays_by_invoice,
    )
    cause = because(reason)

    def step(work: Work) -> UUID:
        return entitlements.grant(work, request.command(work.now), cause)

    def first_periods(work: Work) -> list[Coverage]:
        step(work)
        return entitlements.preview(work, request.command(work.now), 12)

    if dry_run:
        _show_periods(transact(first_periods, dry_run=True), as_json)
    else:
        show_entitlement(start_subscription(step, "Grant it?", yes), as_json)


def _show_periods(periods: list[Coverage], as_json: bool) -> None:
    if as_json:
        spans = [Span(starts_at_utc=each.starts_at, ends_at_utc=each.ends_at) for each in periods]
        print(Preview(periods=spans).model_dump_json())
    else:
        table(("From", "Until"), ((each.starts_at, each.ends_at) for each in periods))
