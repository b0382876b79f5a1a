"""Commands that read or write a file of entitlements."""

import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from domain.errors import Invalid
from domain.states import SourceType
from tasks import importing
from tasks.entitlements import every_subscription
from tasks.importing import Arrival, Remark, Summary
from tasks.installation import require_migrated
from worker.cli.output import progress, say, warn
from worker.cli.shared import DryRun, by_this_user, connected
from worker.files.dates import DateOrder
from worker.files.entitlements import open_entitlements
from worker.files.exports import as_csv, entitlement_row
from worker.files.header import COLUMNS

app = typer.Typer()

Encoding = Annotated[str | None, typer.Option(help="Such as cp1250, if it cannot be told.")]

_MOST_WARNINGS = 20


@app.command("import")
def import_(
    file: Path,
    dry_run: DryRun = False,
    date_order: Annotated[
        DateOrder | None, typer.Option(case_sensitive=False, help="How to read 03/04/2026.")
    ] = None,
    encoding: Encoding = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of an xlsx workbook.")] = None,
) -> None:
    """Add entitlements from a CSV, TSV or xlsx file: all of them, or none."""
    require_migrated(connected())
    warnings = 0

    def report(remark: Remark) -> None:
        nonlocal warnings
        where = f"line {remark.line}" + (f", column {remark.column}" if remark.column else "")
        if remark.is_error:
            warn(f"{where}: {remark.message}", "red")
        elif (warnings := warnings + 1) <= _MOST_WARNINGS or dry_run:
            warn(f"warning: {where}: {remark.message}")

    with progress() as bar:
        stage = bar.add_task("Reading", total=None)
        with open_entitlements(file, encoding, sheet, date_order, warn) as rows:

            def tracked(doing: str) -> Iterator[Arrival | Remark]:
                bar.reset(stage, description=doing)
                yield from bar.track(rows, rows.row_count, task_id=stage)

            summary = importing.check(connected(), tracked("Checking"), report)
            if summary.errors:
                raise Invalid("invalid_file", f"Nothing was imported. Errors: {summary.errors:,}.")
            if summary.added and not dry_run:
                cause = by_this_user(SourceType.IMPORT)
                summary = importing.store(connected(), lambda: tracked("Importing"), cause)
    if warnings > _MOST_WARNINGS and not dry_run:
        warn(f"warning: {warnings - _MOST_WARNINGS:,} more like these.")
    say(_in_words(summary, dry_run))


@app.command()
def export(
    file: Annotated[Path | None, typer.Argument(help="Standard output, if left out.")] = None,
) -> None:
    """Write the running entitlements as a CSV file that `renewals import` reads."""
    require_migrated(connected())
    written = stopped = 0
    try:
        with file.open("wb") if file else nullcontext(sys.stdout.buffer) as out:
            # Without the byte-order mark, Excel reads a file as Windows-1252.
            out.write(as_csv([COLUMNS]).encode("utf-8-sig" if file else "utf-8"))
            for row in map(entitlement_row, every_subscription(connected())):
                if row:
                    out.write(as_csv([row]).encode())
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
        warn(f"Left out {stopped:,} that have been stopped: importing would start them again.")


def _in_words(summary: Summary, dry_run: bool) -> str:
    noun = "entitlement" if summary.added == 1 else "entitlements"
    return (
        f"{'Would import' if dry_run else 'Imported'} {summary.added:,} {noun}; "
        f"{summary.existing:,} already there. {summary.due_at_once:,} will renew at once."
    )
