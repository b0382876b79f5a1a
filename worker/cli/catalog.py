"""`renewals catalog`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from domain.catalog import Catalog
from domain.currencies import price_warning
from tasks.catalog import Report, apply_and_report, apply_as_previewed, preview_catalog
from worker.cli.catalog_report import details, term_warning
from worker.cli.files import Encoding
from worker.cli.output import say, warn
from worker.cli.shared import DryRun, by_this_user, transact
from worker.files.catalog import read_catalog

app = typer.Typer(no_args_is_help=True, help="Plans and renewal policies.")


@app.command()
def apply(
    file: Path,
    encoding: Encoding = None,
    dry_run: DryRun = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask at a terminal.")] = False,
    keep_prices: Annotated[
        bool,
        typer.Option("--keep-prices", help="Today's customers go on paying a plan's old price."),
    ] = False,
) -> None:
    """Store each table of a TOML file in place of the stored one. Other tables stay as they are."""
    catalog = read_catalog(file, encoding, warn)
    keeping = by_this_user() if keep_prices and not dry_run else None
    may_ask = not yes and sys.stdin is not None and sys.stdin.isatty()
    if not (dry_run or may_ask):
        _show(transact(lambda work: apply_and_report(work, catalog, keeping)), catalog)
        return
    preview = transact(lambda work: preview_catalog(work, catalog, keep_prices=keep_prices))
    _show(preview, catalog)
    if not preview:
        return
    if dry_run:
        say("This was a dry run: nothing was applied.")
        return
    if any(change.decides_payments for change, _ in preview):
        typer.confirm("This changes what customers pay, or when. Apply it?", abort=True, err=True)
    transact(lambda work: apply_as_previewed(work, catalog, preview, keeping))


def _show(report: Report, catalog: Catalog) -> None:
    for change, audience in report:
        say(change.headline)
        for line in details(change, audience):
            say(f"  {line}")
        if warning := term_warning(change, audience):
            warn(f"warning: plans.{change.key}.term: {warning}.")
    if not report:
        say("Nothing has changed.")
    for key, plan in catalog.plans.items():
        if plan.price and (warning := price_warning(plan.price.amount, plan.price.currency)):
            warn(f"warning: plans.{key}.price: {warning}.")
