"""`renewals doctor`."""

import json
from typing import Annotated

import typer

from domain.calendar import utc_text
from domain.errors import Invalid
from tasks.operating.installation import require_migrated
from tasks.reports.unchargeable import unchargeable
from worker.cli.output import say, warn
from worker.cli.shared import AsJson, connected
from worker.config import load_settings
from worker.doctor import Finding, examine

app = typer.Typer()


@app.command()
def doctor(
    as_json: AsJson = False,
    customers: Annotated[
        bool,
        typer.Option(
            "--customers", help="Only list the customers whose next bill Stripe cannot charge."
        ),
    ] = False,
) -> None:
    """Check the settings, database, clock, broker and billing. It charges nobody."""
    if customers:
        raise typer.Exit(_list_unchargeable(as_json) > 0)
    try:
        findings = list(examine(load_settings()))
    except Invalid as refusal:
        findings = [Finding("Settings", refusal.message.splitlines(), None)]
    if as_json:
        print(json.dumps({each.topic.lower(): each.problems for each in findings}))
    else:
        for each in findings:
            for problem in each.problems:
                say(f"{each.topic:<9} {problem}", "red")
            if not each.problems:
                say(f"{each.topic:<9} {each.otherwise or 'not checked'}")
    for each in findings:
        for warning in each.warnings:
            warn(f"{'Warning':<9} {warning}")
    raise typer.Exit(any(each.problems for each in findings))


def _list_unchargeable(as_json: bool) -> int:
    """Prints each as it is found, since there may be a million. Returns how many."""
    services, count = connected(), 0
    require_migrated(services)
    for count, (entitlement, due_at, problem) in enumerate(unchargeable(services), 1):
        if as_json:
            row = {
                "EntitlementId": str(entitlement.id),
                "OwnerId": entitlement.owner_id,
                "DueAtUtc": utc_text(due_at),
                "Problem": problem,
            }
            print("[" if count == 1 else ",", json.dumps(row))
        else:
            say(f"{entitlement.id}  {due_at:%Y-%m-%d}  {entitlement.owner_id}  {problem}")
    if as_json:
        print("]" if count else "[]")
    else:
        say(f"Next bills that cannot be charged: {count:,}.")
    return count
