"""Retry many failures at once: the preview, and the run."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from fastapi import Response
from fastapi.responses import StreamingResponse

from persistence.connection.database import Unavailable
from persistence.lists import operations
from tasks.commands import requeue
from tasks.commands.requeue import PassedOver, RetryResult, Tally
from tasks.commands.retry_quote import MOST_QUOTED, RetryQuote
from worker.console.pages import operation_filter
from worker.console.rendering import templates
from worker.console.visit import Visit, page_router
from worker.inputs.operations import BulkOptions

router = page_router()

_PROGRESS_STEP = 200


@router.get("/retry")
def preview(visit: Visit) -> Response:
    options, cause = visit.parsed(BulkOptions), visit.cause()
    ids = visit.ticked("renewal operation") or visit.services.transact(
        lambda work: operations.failed_ids(work.db, operation_filter(visit, work.now))
    )
    tally = requeue.tally(
        requeue.retry_many(
            visit.services, ids, cause, rehearsed=True, at_most=MOST_QUOTED, **dict(options)
        )
    )
    return visit.page(
        "retry_preview.html",
        tally=tally,
        options=options,
        previewed=options.model_dump_json(),
        remaining=len(ids) - len(tally.results) - tally.passed_over,
    )


@router.post("/retry")
def retry_all(visit: Visit) -> Response:
    """The page is sent as the work goes on, which is how it shows progress without a script."""
    options, cause = visit.parsed(BulkOptions), visit.cause()
    if "Again" in visit.fields or visit.fields.get("Previewed") != options.model_dump_json():
        return preview(visit)
    quote = RetryQuote.read(visit.fields.get("Quote", ""))
    run = _Run(str(quote.run), requeue.retry_many(visit.services, quote, cause, **dict(options)))
    total = len(quote.seals)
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
