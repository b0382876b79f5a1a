"""`renewals catalog`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from domain.catalog.currencies import price_warning
from domain.catalog.plans import Addon, Catalog, Pack, Plan
from persistence import catalog as stored
from tasks.commands.catalog import Report, apply_and_report, apply_keeping_prices, preview_catalog
from tasks.runtime.work import Work
from worker.cli.catalog_report import details, term_warning
from worker.cli.catalog_toml import as_toml
from worker.cli.confirming import as_shown
from worker.cli.files import Encoding
from worker.cli.output import say, warn
from worker.cli.shared import AsJson, DryRun, Yes, by_this_user, connected, may_ask, transact
from worker.files.catalog import read_catalog

app = typer.Typer(name="catalog", no_args_is_help=True, help="Plans and renewal policies.")


@app.command()
def show(as_json: AsJson = False) -> None:
    """Print the stored catalog as TOML. You can edit that and apply it."""
    found = transact(lambda work: stored.read(work.db))
    policies = {key: each.policy for key, each in found.policies.items() if each.policy}
    plans = {key: each.plan for key, each in found.plans.items() if each.plan}
    catalog = Catalog(
        policies=policies,
        models=found.models,
        plans=plans,
        packs=found.packs,
        discounts=found.discounts,
    )
    if as_json:
        print(catalog.model_dump_json())
    elif text := as_toml(catalog):
        print(text)
    else:
        warn("The catalog is empty. `renewals init` writes one to start from.")
    unreadable = [
        *(f"policies.{key}" for key in found.policies if key not in policies),
        *(f"plans.{key}" for key in found.plans if key not in plans),
    ]
    for name in unreadable:
        warn(f"{name} cannot be read, and is left out. Apply it again to repair it.", "red")
    raise typer.Exit(bool(unreadable))


@app.command()
def apply(
    file: Annotated[Path, typer.Argument(help="A TOML file, as `renewals init` writes one.")],
    encoding: Encoding = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    keep_prices: Annotated[
        bool,
        typer.Option("--keep-prices", help="Existing customers keep paying a plan's old price."),
    ] = False,
) -> None:
    """Store the price list and policies of a TOML file.

    Each table in the file replaces the stored table of that name. Other stored tables stay.
    """
    catalog = read_catalog(file, encoding, warn)

    def preview(work: Work) -> tuple[Report, str]:
        return _summarized(preview_catalog(work, catalog, keep_prices=keep_prices))

    def store(work: Work) -> tuple[Report, str]:
        return _summarized(apply_and_report(work, catalog))

    def ask(report: Report, _: object) -> None:
        _show(report, catalog)
        if any(change.decides_payments for change, _ in report):
            question = "This changes what customers pay, or when. Apply it?"
            typer.confirm(question, abort=True, err=True)

    act, asks = preview if dry_run or keep_prices else store, may_ask(yes) and not dry_run
    if asks:
        report = as_shown(act, ask, rehearsal=preview)
    else:
        report, _ = transact(act, dry_run=dry_run)
    if keep_prices and not dry_run:
        apply_keeping_prices(connected(), catalog, report, by_this_user())
    if not asks:
        _show(report, catalog)
    if report and dry_run:
        say("This was a dry run: nothing was applied.")


def _summarized(report: Report) -> tuple[Report, str]:
    """Whose renewal comes first moves with every scan, so only the counts have to hold."""
    counts = [
        (whom.on_it_today, whom.renewing_on_it.customers, whom.with_own_price, whom.keeping_price)
        for change, everyone in report
        if change.decides_payments
        for whom in (everyone, *everyone.parts.values())
    ]
    return report, repr(([change for change, _ in report], counts))


def _show(report: Report, catalog: Catalog) -> None:
    for change, audience in report:
        say(change.headline)
        for line in details(change, audience):
            say(f"  {line}")
        if warning := term_warning(change, audience):
            warn(f"warning: plans.{change.key}.term: {warning}.")
    if not report:
        say("Nothing has changed.")
    for path, entry in _priced_tables(catalog):
        prices = {f"prices.{currency}": (each, currency) for currency, each in entry.prices.items()}
        if entry.price:
            prices["price"] = (entry.price.amount, entry.price.currency)
        for key, price in prices.items():
            if warning := price_warning(*price):
                warn(f"warning: {path}.{key}: {warning}.")


def _priced_tables(catalog: Catalog) -> Iterator[tuple[str, Plan | Addon | Pack]]:
    for key, plan in catalog.plans.items():
        yield f"plans.{key}", plan
        yield from ((f"plans.{key}.addons.{name}", each) for name, each in plan.addons.items())
    yield from ((f"packs.{key}", pack) for key, pack in catalog.packs.items())
