"""`renewals operations retry` for many failures at once."""

from dataclasses import replace
from uuid import UUID

import typer

from domain.model.subscription import Cause
from tasks.commands import requeue
from tasks.commands.requeue import Tally
from tasks.commands.retry_quote import RetryQuote
from worker.cli.output import progress
from worker.cli.retry_report import ask_to_go_on, report
from worker.cli.shared import (
    connected,
    may_ask,
)
from worker.views.operations import bulk_retry


def retry(
    chosen: list[UUID],
    cause: Cause,
    *,
    redraw: bool,
    include_expired: bool,
    dry_run: bool,
    yes: bool,
) -> Tally:
    def run(which: list[UUID] | RetryQuote, *, rehearsed: bool) -> Tally:
        with progress() as bar:
            answers = requeue.retry_many(
                connected(),
                which,
                cause,
                rehearsed=rehearsed,
                redraw=redraw,
                include_expired=include_expired,
            )
            total = len(which.seals if isinstance(which, RetryQuote) else which)
            doing = "Checking" if rehearsed else "Re-queueing"
            return requeue.tally(bar.track(answers, total, description=doing))

    if dry_run or not (chosen and may_ask(yes)):
        return run(chosen, rehearsed=dry_run)
    preview = run(chosen, rehearsed=True)
    ask_to_go_on(preview)
    done = run(preview.quote(), rehearsed=False)
    return replace(done, passed_over=preview.passed_over + done.passed_over)


def show(tally: Tally, *, dry_run: bool, as_json: bool) -> None:
    if as_json:
        print(bulk_retry(tally, dry_run=dry_run).model_dump_json())
    else:
        report(tally, dry_run=dry_run)
    if tally.refused and not dry_run:
        raise typer.Exit(1)
