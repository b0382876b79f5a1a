"""`renewals operations retry` for many failures at once."""

from uuid import UUID

import typer

from domain.model.subscription import Cause
from tasks.commands import requeue
from tasks.commands.requeue import Tally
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
    def run(chosen: list[UUID], *, dry_run: bool) -> Tally:
        with progress() as bar:
            answers = requeue.retry_many(
                connected(),
                chosen,
                cause,
                dry_run=dry_run,
                redraw=redraw,
                include_expired=include_expired,
            )
            doing = "Checking" if dry_run else "Re-queueing"
            return requeue.tally(bar.track(answers, len(chosen), description=doing))

    if chosen and not dry_run and may_ask(yes):
        ask_to_go_on(run(chosen, dry_run=True))
    return run(chosen, dry_run=dry_run)


def show(tally: Tally, *, dry_run: bool, as_json: bool) -> None:
    if as_json:
        print(bulk_retry(tally, dry_run=dry_run).model_dump_json())
    else:
        report(tally, dry_run=dry_run)
    if tally.refused and not dry_run:
        raise typer.Exit(1)
