"""`renewals payments`."""

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from domain.calendar import find_zone
from domain.errors import Invalid
from persistence.lists import money_moved
from persistence.lists.money_moved import PaymentFilter, PaymentKind
from worker.cli.filters import Plan, check_filters
from worker.cli.output import page_footer, say, table
from worker.cli.shared import AsJson, PageNumber, PageSize, connected, optional_instant, transact
from worker.files.money_moved import payments_csv
from worker.views.money_moved import payment_page, within_month

app = typer.Typer(
    name="payments", no_args_is_help=True, help="List and export payments, refunds and chargebacks."
)

Month = Annotated[str | None, typer.Option(help="Only this month, like 2027-04.")]
TimeZone = Annotated[str, typer.Option(help="The time zone of the dates, like Europe/Berlin.")]
Since = Annotated[str | None, typer.Option("--from", help="Only those at or after this time.")]
Until = Annotated[str | None, typer.Option("--to", help="Only those before this time.")]
Kind = Annotated[PaymentKind | None, typer.Option(case_sensitive=False)]
Currency = Annotated[str | None, typer.Option(help="Only this currency, like EUR.")]
Owner = Annotated[str | None, typer.Option(help="Only those of the customer with this id.")]
Search = Annotated[str | None, typer.Option(help="A customer, or a payment's full reference.")]


@app.command("list")
def list_(
    month: Month = None,
    time_zone: TimeZone = "UTC",
    since: Since = None,
    until: Until = None,
    kind: Kind = None,
    currency: Currency = None,
    plan: Plan = None,
    owner: Owner = None,
    search: Search = None,
    page: PageNumber = 1,
    page_size: PageSize = 50,
    as_json: AsJson = False,
) -> None:
    """List payments, refunds and chargebacks. The newest come first, and totals follow."""
    zone = find_zone(time_zone)
    wanted = within_month(_filter(since, until, kind, currency, plan, owner, search), month, zone)
    if as_json:
        found = transact(lambda work: payment_page(work, wanted, page, page_size))
        print(found.model_dump_json(exclude={"next"}))
        return
    skipped = (page - 1) * page_size
    rows, total = transact(lambda work: money_moved.page(work.db, wanted, skipped, page_size))
    if rows:
        table(
            ("Day", "Kind", "Net amount", "Customer", "Plan", "Period from", "Reference"),
            (
                (
                    row.moved_at.astimezone(zone).date(),
                    row.kind,
                    f"{row.net_amount:,f} {row.currency}",
                    row.owner_name or row.owner_id,
                    row.plan_key,
                    row.starts_at.astimezone(zone).date(),
                    row.refund_reference or row.invoice_reference,
                )
                for row in rows
            ),
        )
    page_footer("payment", len(rows), total, page, page_size)
    for code, sums in transact(lambda work: money_moved.totals_of(work.db, wanted)).items():
        moved = f"{sums.collected:,f} collected, {sums.refunded:,f} refunded"
        say(f"{code}: {moved}, {sums.net:,f} net.")


@app.command()
def export(
    file: Annotated[
        Path | None, typer.Argument(help="The file to write. Default: standard output.")
    ] = None,
    month: Month = None,
    time_zone: TimeZone = "UTC",
    since: Since = None,
    until: Until = None,
    kind: Kind = None,
    currency: Currency = None,
    plan: Plan = None,
    owner: Owner = None,
    search: Search = None,
) -> None:
    """Write the same list as a CSV file, oldest first."""
    zone = find_zone(time_zone)
    wanted = within_month(_filter(since, until, kind, currency, plan, owner, search), month, zone)
    chunks = payments_csv(connected(), wanted, zone, for_excel=file is not None)
    try:
        with file.open("wb") if file else nullcontext(sys.stdout.buffer) as out:
            out.writelines(chunk.encode() for chunk in chunks)
    except BrokenPipeError:
        raise
    except OSError as error:
        message = f"Cannot write {file or 'it'}: {error.strerror}."
        raise Invalid("unwritable_file", message) from None
    if file:
        say(f"Exported to {file}.")


def _filter(
    since: str | None,
    until: str | None,
    kind: PaymentKind | None,
    currency: str | None,
    plan: str | None,
    owner: str | None,
    search: str | None,
) -> PaymentFilter:
    check_filters(plan, None, {"--currency": currency, "--owner": owner, "--search": search})
    starts = optional_instant(since, "--from")
    ends = optional_instant(until, "--to")
    return PaymentFilter(starts, ends, kind, currency, plan, owner, search)
