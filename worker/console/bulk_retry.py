"""Retry many failures at once: the preview, and the run."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fastapi import Response
from fastapi.responses import StreamingResponse

from domain.model.subscription import Cause
from persistence.connection.database import Unavailable
from persistence.lists import operations
from tasks.commands import requeue
from tasks.commands.requeue import PassedOver, RetryResult, Tally
from worker.console.pages import operation_filter
from worker.console.rendering import templates
from worker.console.visit import Visit, page_router
from worker.inputs.operations import BulkOptions

router = page_router()

_PROGRESS_STEP = 200


@router.get("/retry")
def retry_all_dry_run(visit: Visit) -> Response:
    _, answers = _retry_matches(visit, visit.cause(), dry_run=True)
    options = visit.parsed(BulkOptions)
    return visit.page("retry_preview.html", tally=requeue.tally(answers), options=options)


@router.post("/retry")
def retry_all(visit: Visit) -> Response:
    """The page is sent as the work goes on, which is how it shows progress without a script."""
    cause = visit.cause()
    total, answers = _retry_matches(visit, cause, dry_run=False)
    run = _Run(cause.correlation_id, answers)
    parts = templates.get_template("retry_run.html").generate(visit=visit, run=run, total=total)
    return StreamingResponse(run.flushing(parts), media_type="text/html")


@dataclass
class _Run:
    id: str
    pending: Iterator[RetryResult | PassedOver]
    results: list[RetryResult | PassedOver] = field(default_factory=list)
    cut_off: bool = False
    finished: bool = False

    def tally(self) -> Tally:
        return requeue.tally(self.results)

    def steps(self) -> Iterator[int]:
        """Does the work, and yields how much is done."""
        yield 0
        try:
            for result in self.pending:
                self.results.append(result)
                if len(self.results) % _PROGRESS_STEP == 0:
                    yield len(self.results)
        except Unavailable:
            self.cut_off = True
        self.finished = True

    def flushing(self, parts: Iterator[str]) -> Iterator[str]:
        """Each part while the work goes on, then the long list of results in one."""
        for part in parts:
            yield part + "".join(parts) if self.finished else part


def _retry_matches(
    visit: Visit, cause: Cause, *, dry_run: bool
) -> tuple[int, Iterator[RetryResult | PassedOver]]:
    """How many failures match, and the work on them, which is done as it is read."""
    options = visit.parsed(BulkOptions)
    ids = visit.ticked("renewal operation") or visit.services.transact(
        lambda work: operations.failed_ids(work.db, operation_filter(visit, work.now))
    )
    return len(ids), requeue.retry_many(
        visit.services,
        ids,
        cause,
        dry_run=dry_run,
        redraw=options.redraw,
        include_expired=options.include_expired,
    )
