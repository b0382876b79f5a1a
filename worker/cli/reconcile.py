"""The command that holds billing's book against ours."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import Progress

from domain.calendar import utc_text
from domain.model.book import Finding, Mismatch, Payment
from tasks.gateways.billing import gateway
from tasks.operating.installation import require_harmless_billing, require_migrated
from tasks.reports import reconciling
from tasks.reports.reconciling import Comparison
from worker.cli.files import Encoding
from worker.cli.output import printable, progress, say, warn
from worker.cli.shared import AsJson, by_this_user, connected
from worker.files.book import open_book
from worker.files.book_columns import Columns
from worker.files.dates import DateOrder
from worker.files.sheets import HiddenRows

app = typer.Typer()

_RECORDED = "recorded"
_IN_WORDS: dict[str, str] = {
    _RECORDED: "Now recorded",
    Mismatch.NOT_RECORDED: "Charged and not recorded",
    Mismatch.NOT_CHARGED: "Recorded and not charged",
    Mismatch.CHARGED_TWICE: "Charged twice",
    Mismatch.OTHER_AMOUNT: "Another amount",
    Mismatch.REFUND_NOT_RECORDED: "Refunded and not recorded",
}
_Entry = dict[str, str | int | None]


@app.command()
def reconcile(
    file: Annotated[
        Path | None,
        typer.Argument(help="Billing's payments as CSV, TSV or xlsx. Default: ask Stripe."),
    ] = None,
    apply: Annotated[
        bool, typer.Option("--apply", help="Record the payments that we lack. Charges nobody.")
    ] = False,
    as_json: AsJson = False,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="OURS=THEIRS", help="Read their column as ours. Repeatable."),
    ] = None,
    date_order: Annotated[
        DateOrder | None, typer.Option(case_sensitive=False, help="How to read 03/04/2026.")
    ] = None,
    encoding: Encoding = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of an xlsx workbook.")] = None,
    hidden_rows: Annotated[
        HiddenRows | None, typer.Option(help="What to do with the hidden rows of a workbook.")
    ] = None,
) -> None:
    """Compare billing's payments with ours. Exits 1 if they differ."""
    columns, services = Columns(column or ()), connected()
    require_migrated(services)
    require_harmless_billing(services)
    with reconciling.comparison(services) as both:
        with progress() as bar:
            stage = bar.add_task("Reading the book", total=None)
            if file:
                with open_book(
                    file, columns, encoding, sheet, date_order, warn, hidden_rows
                ) as book:
                    rows = book.payments(lambda problem: warn(problem, "red"), both.widen_span)
                    both.add_book(bar.track(rows, book.row_count, task_id=stage))
                for reason, count in book.left_out.items():
                    warn(f"Rows left out, {reason}: {count:,}.")
            else:
                both.add_book(gateway(services.settings).payments(services))
            bar.add_task("Reading our payments", total=None)
            both.add_ours(whole_book_of=None if file else services.settings.gateway)
        with progress() as bar:
            entries = _entries(both, apply, bar)
            span = [utc_text(each) for each in both.span] if file and both.span else None
            counts = _print_json(entries, both, span) if as_json else _print_lines(entries)
    if not as_json:
        _summarize(counts, both, span)
    if counts.keys() - {_RECORDED}:
        raise typer.Exit(1)


def _entries(both: Comparison, apply: bool, bar: Progress) -> Iterator[_Entry]:
    cause = by_this_user() if apply else None
    stage = bar.add_task("Comparing", total=both.size)
    for size, findings in both.by_entitlement():
        left: list[Finding] = findings
        if cause:
            recorded, left = reconciling.record_missing(connected(), findings, cause)
            yield from (_entry(_RECORDED, payment, None) for payment in recorded)
        yield from (_entry(each.kind, each.payment, each.detail) for each in left)
        bar.advance(stage, size)


def _entry(kind: str, payment: Payment, detail: str | None) -> _Entry:
    return {
        "Kind": kind,
        "EntitlementId": str(payment.entitlement_id),
        "PeriodStartsAtUtc": utc_text(payment.starts_at),
        "PeriodEndsAtUtc": utc_text(payment.ends_at),
        "Amount": f"{payment.total.amount:f}",
        "Currency": payment.total.currency,
        "Reference": payment.reference,
        "Line": payment.line,
        "Detail": detail,
    }


def _print_lines(entries: Iterator[_Entry]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for entry in entries:
        kind = str(entry["Kind"])
        counts[kind] += 1
        facts = (
            "{EntitlementId}, {PeriodStartsAtUtc} to {PeriodEndsAtUtc}".format_map(entry),
            "{Amount} {Currency}".format_map(entry),
            entry["Reference"],
            entry["Line"] and f"line {entry['Line']}",
        )
        line = f"{_IN_WORDS[kind]}: {', '.join(map(str, filter(None, facts)))}."
        # Not `say`, which is too slow for a million lines.
        typer.echo(printable(f"{line} {entry['Detail'] or ''}".rstrip()))
    return counts


def _print_json(
    entries: Iterator[_Entry], both: Comparison, span: list[str] | None
) -> Counter[str]:
    """Piece by piece, so that no list is ever held."""
    counts: Counter[str] = Counter()
    typer.echo(f'{{"Payments": {both.book_size}, "Span": {json.dumps(span)}, "Items": [')
    for entry in entries:
        typer.echo(("," if counts else " ") + json.dumps(entry))
        counts[str(entry["Kind"])] += 1
    refunded = {currency: f"{amount:f}" for currency, amount in both.refunded.items()}
    typer.echo(f'], "Counts": {json.dumps(counts)}, "Refunded": {json.dumps(refunded)}}}')
    return counts


def _summarize(counts: Counter[str], both: Comparison, span: list[str] | None) -> None:
    where = f", for periods that start from {span[0]} to {span[1]}" if span else ""
    say(f"Payments in the book: {both.book_size:,}{where}.")
    for currency, amount in sorted(both.refunded.items()):
        say(f"Refunded in the book: {amount:,f} {currency}.")
    for kind, words in _IN_WORDS.items():
        if counts[kind]:
            say(f"{words}: {counts[kind]:,}.")
    if not counts.keys() - {_RECORDED}:
        say("Nothing differs.")
