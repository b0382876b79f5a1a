"""`renewals entitlements grant`."""

from typing import Annotated

import typer

from domain import commands
from domain.catalog.terms import MOST_SEATS
from domain.commands.change import open_offer
from domain.commands.grant import Grant, first_period
from domain.errors import Invalid
from persistence import catalog
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.cli.details import BillingCustomer, Email, OwnerName, PaymentMethod
from worker.cli.entitlement_actions import Price, Reason, StartsAt, because, price_of
from worker.cli.entitlement_report import ask, consequences, show_entitlement
from worker.cli.output import table
from worker.cli.shared import (
    AsJson,
    Yes,
    may_ask,
    optional_instant,
    storable,
    transact,
    warning_lines,
)
from worker.views.entitlements import Preview, Span


def grant(
    owner: Annotated[str, typer.Argument(metavar="CUSTOMER", help="Your id for the customer.")],
    plan: Annotated[str, typer.Option(help="The plan's key.")],
    owner_name: OwnerName = None,
    reference: Annotated[str | None, typer.Option(help="Your id for the subscription.")] = None,
    seats: Annotated[int, typer.Option(min=1, max=MOST_SEATS, help="How many seats.")] = 1,
    price: Price = None,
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
    bill_now: Annotated[
        bool,
        typer.Option("--bill-now", help="Bill the first period. Access starts once it is paid."),
    ] = False,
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
    request = Grant(
        plan_key=storable(plan, "--plan") or "",
        owner_id=storable(owner, "CUSTOMER") or "",
        owner_name=storable(owner_name, "--owner-name"),
        starts_at=optional_instant(starts_at, "--starts-at"),
        time_zone=storable(time_zone, "--time-zone") or "",
        external_reference=storable(reference, "--reference"),
        seats=seats,
        price=price_of(price),
        trial_ends_at=optional_instant(trial_ends_at, "--trial-ends-at"),
        cycles=cycles,
        billing_customer_id=storable((billing_customer or "").strip(), "--billing-customer"),
        bill_now=bill_now,
        payment_method_id=storable(payment_method, "--payment-method"),
        email=storable(email, "--email"),
    )
    if dry_run:
        _show_periods(request, as_json)
        return
    cause = because(reason)

    def preview(work: Work) -> list[str]:
        offer = open_offer(catalog.offers(work.db), request.plan_key)
        period = first_period(request, offer.plan.term, work.now)
        unsaved = commands.grant(offer, request, period, cause, work.now)
        return [*consequences(work, unsaved), *warning_lines(unsaved.warnings)]

    if may_ask(yes):
        ask("Grant it?", transact(preview))
    show_entitlement(transact(lambda work: entitlements.grant(work, request, cause)), as_json)


def _show_periods(request: Grant, as_json: bool) -> None:
    periods = transact(lambda work: entitlements.preview(work, request, 12))
    if as_json:
        spans = [Span(starts_at_utc=each.starts_at, ends_at_utc=each.ends_at) for each in periods]
        print(Preview(periods=spans).model_dump_json())
    else:
        table(("From", "Until"), ((each.starts_at, each.ends_at) for each in periods))
