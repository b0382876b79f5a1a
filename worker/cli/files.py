"""Commands that read or write a file of entitlements."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from decimal import Decimal
from pathlib import Path
from typing import Annotated, cast

import typer

from domain.catalog.currencies import padded
from domain.commands.import_row import LEFT_OUT, Standing
from domain.errors import Invalid
from domain.model.states import SourceType
from persistence import catalog
from tasks.commands.entitlements import every_subscription
from tasks.importing import import_file
from tasks.importing.first_bills import HORIZON, MOST_RENEWALS
from tasks.importing.import_file import Summary
from tasks.importing.rows import Arrival, Flags, LeftOut, Remark
from tasks.operating.installation import require_migrated
from worker.cli.import_help import BadRows, placed, rows_in_words, with_next_command
from worker.cli.output import progress, say, warn
from worker.cli.shared import DryRun, by_this_user, connected
from worker.files.dates import DateOrder
from worker.files.entitlements import EntitlementFile, open_entitlements
from worker.files.exports import as_csv
from worker.files.header import Amounts, EmptyFlag, parse_mapping
from worker.files.moving_out import entitlement_row, not_carried
from worker.files.rows import HiddenRows
from worker.files.shapes import EXPORTED

app = typer.Typer()

Encoding = Annotated[
    str | None, typer.Option(help="The file's encoding, like cp1250, if it is not detected.")
]

_Opened = AbstractContextManager[EntitlementFile]
_MOST_WARNINGS = 20
_ROWS_REHEARSED = 20_000


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(help="It has one subscription in each row.")],
    dry_run: DryRun = False,
    date_order: Annotated[
        DateOrder | None, typer.Option(case_sensitive=False, help="How to read 03/04/2026.")
    ] = None,
    encoding: Encoding = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of an xlsx workbook.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="OURS=THEIRS", help="Read their column as ours. Repeatable."),
    ] = None,
    plan: Annotated[
        list[str] | None,
        typer.Option(
            metavar="THEIRS=OURS", help="Read their plan, or PLAN/INTERVAL, as ours. Repeatable."
        ),
    ] = None,
    ignore_column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Do not read this column. Repeatable.")
    ] = None,
    amounts: Annotated[
        Amounts | None, typer.Option(help="Whether 1900 is 19.00 (cents) or 1,900.00 (units).")
    ] = None,
    hidden_rows: Annotated[
        HiddenRows | None,
        typer.Option(help="What to do with rows that a workbook hides."),
    ] = None,
    status: Annotated[
        list[str] | None,
        typer.Option(metavar="THEIRS=OURS", help="Read their status as ours. Repeatable."),
    ] = None,
    empty_flag: Annotated[
        EmptyFlag | None, typer.Option(help="What an empty cell means in a column like auto_renew.")
    ] = None,
    follow_catalog: Annotated[
        bool, typer.Option("--follow-catalog", help="A row at its plan's price gets no own price.")
    ] = False,
) -> None:
    """Add subscriptions from a CSV, TSV or xlsx file.

    If any row has an error, nothing is imported. In the options, THEIRS is a name as your file
    has it, and OURS is the name that renewal-worker uses.
    """
    require_migrated(connected())
    repeated = {
        "--column": column,
        "--plan": plan,
        "--status": status,
        "--ignore-column": ignore_column,
    }
    single = {
        "--date-order": date_order,
        "--encoding": encoding,
        "--sheet": sheet,
        "--amounts": amounts,
        "--hidden-rows": hidden_rows,
        "--empty-flag": empty_flag,
    }
    given = (
        *((name, value) for name, each in repeated.items() for value in each or ()),
        *((name, str(value)) for name, value in single.items() if value),
        *([("--follow-catalog", "")] if follow_catalog else []),
    )

    def opened(flags: Flags, notice: Callable[[str], None], most_rows: int | None) -> _Opened:
        order, hidden = (dict(flags).get(name) for name in ("--date-order", "--hidden-rows"))
        return open_entitlements(
            file,
            encoding,
            sheet,
            DateOrder(order) if order else None,
            notice,
            parse_mapping(flags),
            cast(HiddenRows | None, hidden),
            most_rows,
        )

    def rehearse(flags: Flags, stood_in: list[str]) -> None:
        with opened(flags, lambda _: None, _ROWS_REHEARSED) as rows:
            _checked(rows, lambda _: None, stood_in)

    try:
        _import(opened(given, warn, None), dry_run)
    except Invalid as refusal:
        for mistake in refusal.in_words() if isinstance(refusal, BadRows) else ():
            warn(mistake, "red")
        raise with_next_command(refusal, file, given, rehearse) from None


def _checked(
    rows: import_file.Rows, report: Callable[[Remark | LeftOut], None], stood_in: Sequence[str] = ()
) -> Summary:
    """Errors are raised at the end, but for those in columns that hold a stand-in."""
    bad = BadRows()

    def noting(remark: Remark | LeftOut) -> None:
        if isinstance(remark, LeftOut) or not remark.is_error:
            report(remark)
        elif remark.column not in stood_in:
            bad.add(remark)

    summary = import_file.check(connected(), rows, noting)
    if summary.errors:
        bad.message = f"Nothing was imported. Errors: {summary.errors:,}."
        raise bad
    return summary


def _import(opened: _Opened, dry_run: bool) -> None:
    warnings = 0

    def report(remark: Remark | LeftOut) -> None:
        nonlocal warnings
        if isinstance(remark, LeftOut):
            why = "the old system may still collect its payment"
            if remark.standing is Standing.LIFETIME:
                why = "to give lasting access, import it with a free plan and without that cell"
            warn(f"left out: line {remark.line}, {remark.reference!r}, {remark.standing}: {why}")
        elif (warnings := warnings + 1) <= _MOST_WARNINGS or dry_run:
            warn(f"warning: {placed(remark)}")

    with progress() as bar:
        stage = bar.add_task("Reading", total=None)
        with opened as rows:

            def tracked(doing: str) -> Iterator[Arrival | LeftOut | Remark]:
                bar.reset(stage, description=doing)
                yield from bar.track(rows, rows.row_count, task_id=stage)

            summary = _checked(tracked("Checking"), report)
            if (summary.added or summary.to_fill) and not dry_run:
                cause = by_this_user(SourceType.IMPORT)
                stored = import_file.store(connected(), lambda: tracked("Importing"), cause)
                summary.added, summary.existing = stored.added, stored.existing
    if warnings > _MOST_WARNINGS and not dry_run:
        warn(f"warning: {warnings - _MOST_WARNINGS:,} more like these.")
    say(_in_words(summary, dry_run))
    if summary.to_fill:
        verb = "Would fill" if dry_run else "Filled"
        say(f"{verb} in an empty name, address or locale of {len(summary.to_fill):,}.")
    for line in _details(summary):
        warn(line)


@app.command()
def export(
    file: Annotated[
        Path | None, typer.Argument(help="The file to write. Default: standard output.")
    ] = None,
) -> None:
    """Write the subscriptions that have not ended as a CSV file that `renewals import` reads."""
    require_migrated(connected())
    offered = connected().transact(lambda work: catalog.stored_discounts(work.db))
    written = stopped = 0
    try:
        with file.open("wb") if file else nullcontext(sys.stdout.buffer) as out:
            # Without the byte-order mark, Excel reads a file as Windows-1252.
            out.write(as_csv([EXPORTED]).encode("utf-8-sig" if file else "utf-8"))
            for subscription in every_subscription(connected()):
                if row := entitlement_row(subscription):
                    out.write(as_csv([row]).encode())
                    for loss in not_carried(subscription, offered):
                        warn(f"warning: {str(row[0])!r}: {loss}.")
                written, stopped = written + bool(row), stopped + (not row)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise Invalid(
            "unwritable_file", f"Cannot write {file or 'it'}: {error.strerror}."
        ) from None
    if file:
        say(f"Exported {written:,} to {file}.")
    if stopped:
        warn(f"Left out {stopped:,} that have ended: importing would start them again.")


def _in_words(summary: Summary, dry_run: bool) -> str:
    noun = "subscription" if summary.added == 1 else "subscriptions"
    return (
        f"{'Would import' if dry_run else 'Imported'} {summary.added:,} {noun}; "
        f"{summary.existing:,} already there. {summary.due_at_once:,} will renew at once."
    )


def _details(summary: Summary) -> Iterator[str]:
    found = [(each, summary.standings[each]) for each in Standing if summary.standings[each]]
    if taken := [f"{count:,} {each}" for each, count in found if each not in LEFT_OUT]:
        yield f"States: {', '.join(taken)}."
    if left_out := [f"{count:,} {each}" for each, count in found if each in LEFT_OUT]:
        yield f"Left out: {', '.join(left_out)}."
    if not (summary.added and summary.bills):
        return
    yield from rows_in_words(summary.bills)
    if count := summary.own_price_is_the_plans:
        yield (
            f"Rows that keep their plan's price as their own: {count:,}. No later change of the "
            "catalog's price reaches them, unless you import with --follow-catalog."
        )
    if summary.without_email and connected().transact(lambda work: work.stores_mail):
        yield f"Rows with no Email, whose customers get no mail: {summary.without_email:,}."
    yield f"Billed at once: {_sums(summary.bills.at_once)}."
    yield f"Billed after that, in the next {HORIZON.days} days: {_sums(summary.bills.later)}."
    if summary.bills.is_cut_short:
        yield f"These sums count only the first {MOST_RENEWALS} renewals of each subscription."
    yield "Stop the old system from billing the imported customers, or they will pay twice."


def _sums(totals: dict[str, Decimal]) -> str:
    sums = [f"{padded(total, code):,f} {code}" for code, total in sorted(totals.items()) if total]
    return ", ".join(sums) or "nothing"
