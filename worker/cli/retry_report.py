"""What `renewals operations retry` says: before it asks, after a dry run, and when done."""

from collections.abc import Iterator, Sequence

import typer

from domain.catalog.terms import Money
from tasks.commands.requeue import RetryResult, Tally
from worker.cli.output import say, warn
from worker.cli.shared import warning_lines


def ask_to_go_on(preview: Tally) -> None:
    """All on standard error, which leaves standard output to the result."""
    for each in preview.results:
        refusal = f"; refused: {each.message}" if each.code else ""
        warn(f"{each.operation_id}  {_customer(each)}{refusal}", "none")
    for line in (*_sums(preview, dry_run=True), *warning_lines(preview.warnings)):
        warn(line, "none")
    matched = len(preview.results) + preview.passed_over
    question = f"{len(preview.retried):,} of {matched:,} can be re-queued. Go on?"
    typer.confirm(question, abort=True, err=True)


def report(tally: Tally, *, dry_run: bool) -> None:
    if not (tally.results or tally.passed_over):
        warn("No Failed operation matches.")
        return
    done = "would be re-queued" if dry_run else "re-queued"
    for each in tally.results:
        say(f"{each.operation_id}  {f'refused: {each.message}' if each.code else done}")
        if dry_run and each.owner_id:
            say(f"  {_customer(each)}")
    for line in _sums(tally, dry_run=dry_run):
        say(line)
    for line in warning_lines(tally.warnings):
        warn(line)
    say(f"{len(tally.retried):,} {done}, {len(tally.refused):,} refused.", "bold")


def _customer(result: RetryResult) -> str:
    amount = None if result.amounts is None else _money(result.amounts)
    return ", ".join(filter(None, (result.owner_name or result.owner_id, result.state, amount)))


def _sums(tally: Tally, *, dry_run: bool) -> Iterator[str]:
    if dry_run:
        yield f"Would bill {_money(tally.totals)}."
    if tally.passed_over:
        yield f"{tally.passed_over:,} passed over as expired. --include-expired retries them too."


def _money(amounts: Sequence[Money]) -> str:
    return " and ".join(f"{each.amount:,f} {each.currency}" for each in amounts) or "nothing"
