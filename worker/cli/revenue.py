"""`renewals report`: a month's revenue."""

import json
from typing import Annotated

import typer
from pydantic.alias_generators import to_pascal

from tasks.reports import revenue
from worker.cli.output import say, table, warn
from worker.cli.shared import AsJson, transact

app = typer.Typer()


@app.command()
def report(
    month: Annotated[str | None, typer.Option(help="Like 2027-04. By default, this month.")] = None,
    time_zone: Annotated[
        str, typer.Option(help="The month's time zone, like Europe/Berlin.")
    ] = "UTC",
    as_json: AsJson = False,
) -> None:
    """Show a month's recurring revenue (MRR), how it changed, and the money collected."""
    found = transact(lambda work: revenue.report(work, month, time_zone))
    columns = {
        currency: found.moved[currency] | months[-1]
        for currency, months in found.by_currency.items()
    }
    for note in found.notes:
        warn(note)
    if as_json:
        documents = [
            {"Currency": currency} | {to_pascal(name): float(n) for name, n in figures.items()}
            for currency, figures in columns.items()
        ]
        print(json.dumps(documents))
    elif columns:
        table(
            (f"{found.months[-1]:%B %Y}", *columns),
            (
                (
                    revenue.LABELS.get(name, name.title()),
                    *(f"{figures[name]:,f}" for figures in columns.values()),
                )
                for name in next(iter(columns.values()))
            ),
        )
    else:
        say(f"There was no revenue up to the end of {found.months[-1]:%B %Y}.")
