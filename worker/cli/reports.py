"""Commands that say how things stand, and what is coming."""

import json
from collections import defaultdict
from dataclasses import asdict
from decimal import Decimal
from typing import Annotated, Any

import structlog
import typer

from domain.errors import Refusal
from persistence.connection.database import Unavailable
from persistence.schema import invariants
from tasks.reports import forecast as forecasting
from tasks.reports.health import Health, Level, check_health, span
from worker.cli.output import facts, progress, say, table
from worker.cli.shared import AsJson, connected, transact
from worker.views.health import health_document, unreachable_document

app = typer.Typer()
log = structlog.get_logger()

_COLOURS = {Level.OK: "green", Level.WARNING: "yellow", Level.CRITICAL: "red"}


@app.command()
def status(as_json: AsJson = False) -> None:
    """Say whether renewals are getting done. Exits 0 if so, 1 on a warning, 2 if critical."""
    try:
        level = _report_health(as_json)
    except BrokenPipeError:
        raise
    except Exception as error:  # Left alone, it would exit 1, which means only a warning.
        log.exception("status crashed")
        level = _show(unreachable_document(f"The check crashed: {type(error).__name__}."), as_json)
    raise typer.Exit(list(Level).index(level))


@app.command()
def verify(as_json: AsJson = False) -> None:
    """Audit periods, balances, bills and the ledger. Exits 1 if any row breaks a rule."""
    found = transact(lambda work: list(invariants.violations(work.db)))
    if as_json:
        print(json.dumps({"violations": [{"check": check, "row": row} for check, row in found]}))
    else:
        for check, row in found:
            say(f"{check}: {row}", "red")
        say(f"{len(invariants.INVARIANTS)} checks, {len(found) or 'no'} violations.")
    raise typer.Exit(bool(found))


@app.command()
def forecast(
    days: Annotated[int, typer.Option(min=1, max=3660, help="How many days to look ahead.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Say what will renew and bill, by UTC day, plan and currency, if every bill is paid."""
    with progress() as bar:
        task = bar.add_task("Forecasting", total=None)
        coming = forecasting.forecast(
            connected(), days, lambda done, total: bar.update(task, completed=done, total=total)
        )
    if as_json:
        print(json.dumps(asdict(coming), default=str))
        return
    totals: dict[str, Decimal] = defaultdict(Decimal)
    for line in coming.lines:
        if line.currency:
            totals[line.currency] += line.amount
    if coming.lines:
        table(
            ("Day", "Plan", "Renewals", "Amount"),
            (
                (
                    line.day,
                    line.plan,
                    f"{line.renewals:,}",
                    line.currency and f"{line.amount:,f} {line.currency}",
                )
                for line in coming.lines
            ),
        )
    billed = " and ".join(f"{amount:,f} {currency}" for currency, amount in sorted(totals.items()))
    count = sum(line.renewals for line in coming.lines)
    say(f"Renewals in the next {days} days: {count:,}, billing {billed or 'nothing'}.", "bold")
    if coming.needing_an_operator:
        say(f"Left out, because they need an operator: {coming.needing_an_operator:,}.", "yellow")


def _report_health(as_json: bool) -> Level:
    try:
        health = check_health(connected())
    except (Unavailable, Refusal) as error:
        return _show(unreachable_document(str(error)), as_json)
    level = _show(health_document(health), as_json)
    if not as_json:
        _show_figures(health)
    return level


def _show(document: dict[str, Any], as_json: bool) -> Level:
    level = Level(document["status"])
    if as_json:
        print(json.dumps(document))
    else:
        say(level.upper(), f"bold {_COLOURS[level]}")
        for problem in document["problems"]:
            say(f"  {problem['message']}", _COLOURS[problem["level"]])
    return level


def _show_figures(health: Health) -> None:
    scan, late = health.last_scan_age_seconds, health.oldest_overdue_age_seconds
    median, p99 = health.lateness_p50_seconds, health.lateness_p99_seconds
    counts = ", ".join(f"{count:,} {status}" for status, count in health.operations.items())
    say()
    facts(
        {
            "Last scan": "never" if scan is None else f"{span(scan)} ago",
            "Oldest overdue": span(late) if late else "none",
            "Lateness": None
            if median is None or p99 is None
            else f"median {span(median)}, p99 {span(p99)}",
            "Operations": counts + (" (estimated)" if health.operations_estimated else ""),
            "Need an operator": health.needing_an_operator,
            "Lapsed customers": health.lapsed or None,
            "Unknown outcome": health.unknown_statements,
            "Undelivered events": health.undelivered_events or None,
        }
    )
    if health.live_failures:
        say()
        table(
            ("Failure code", "Kind", "Failed", "Need an operator"),
            (
                (group.code, group.kind, group.total - group.lapsed, group.urgent)
                for group in health.live_failures
            ),
        )
