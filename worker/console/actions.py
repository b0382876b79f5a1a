"""The forms that change something."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from uuid import UUID

from fastapi import Response
from fastapi.responses import RedirectResponse, StreamingResponse

from domain.errors import Refusal
from domain.outcomes import Paid
from persistence import operations
from persistence.database import Unavailable
from persistence.operations import OperationFilter
from tasks import requeue
from tasks.requeue import PassedOver, RetryResult, Tally
from tasks.work import Work
from worker.api.answers import status_of
from worker.api.inputs import known_id
from worker.api.operations import BulkOptions, Cancellation, Resolution, Retry
from worker.console.pages import operation_page, operation_query
from worker.console.rendering import templates
from worker.console.visit import Visit, page_router

router = page_router()

_STALE = (
    "This operation has changed since you opened it, so nothing was done. Here is how it stands."
)
_PROGRESS_STEP = 200


@router.post("/operations/{id}/retry")
def retry(visit: Visit, id: str) -> Response:
    def act(work: Work, operation_id: UUID) -> None:
        form = visit.parsed(Retry)
        cause = visit.cause(form.external_reference)
        requeue.retry(
            work, operation_id, cause, form.starts_at_utc, form.row_version, redraw=form.redraw
        )

    return _act(visit, id, act, "retried")


@router.post("/operations/{id}/cancel")
def cancel(visit: Visit, id: str) -> Response:
    def act(work: Work, operation_id: UUID) -> None:
        form = visit.parsed(Cancellation)
        cause = visit.cause(form.external_reference, form.cancel_reason)
        requeue.cancel(work, operation_id, cause, form.row_version)

    return _act(visit, id, act, "cancelled")


@router.post("/operations/{id}/resolve")
def resolve(visit: Visit, id: str) -> Response:
    def act(work: Work, operation_id: UUID) -> None:
        form = visit.parsed(Resolution)
        paid = Paid(form.external_reference) if form.paid else None
        requeue.resolve(
            work, operation_id, paid, visit.cause(form.external_reference), form.row_version
        )

    return _act(visit, id, act, "resolved")


@router.get("/retry")
def retry_all_dry_run(visit: Visit) -> Response:
    _, answers = _retry_matches(visit, dry_run=True)
    options = visit.parsed(BulkOptions)
    return visit.page("retry_preview.html", tally=requeue.tally(answers), options=options)


@router.post("/retry")
def retry_all(visit: Visit) -> Response:
    """The page is sent as the work goes on, which is how it shows progress without a script."""
    total, answers = _retry_matches(visit, dry_run=False)
    run = _Run(answers)
    parts = templates.get_template("retry_run.html").generate(visit=visit, run=run, total=total)
    return StreamingResponse(run.flushing(parts), media_type="text/html")


@dataclass
class _Run:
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
    visit: Visit, *, dry_run: bool
) -> tuple[int, Iterator[RetryResult | PassedOver]]:
    """How many failures match, and the work on them, which is done as it is read."""
    cause, options = visit.cause(), visit.parsed(BulkOptions)
    wanted = OperationFilter(**operation_query(visit).filters())
    ids = visit.services.transact(lambda work: operations.failed_ids(work.db, wanted))
    return len(ids), requeue.retry_many(
        visit.services,
        ids,
        cause,
        dry_run=dry_run,
        redraw=options.redraw,
        include_expired=options.include_expired,
    )


def _act(visit: Visit, id: str, act: Callable[[Work, UUID], None], done: str) -> Response:
    operation_id = known_id(id, "renewal operation")
    try:
        visit.services.transact(lambda work: act(work, operation_id))
    except Refusal as refusal:
        message = _STALE if refusal.code == "stale_row_version" else refusal.message
        return operation_page(visit, operation_id, status_of(refusal), message)
    return RedirectResponse(f"/operations/{operation_id}?done={done}", 303)
