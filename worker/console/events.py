"""Events that have not reached the host application, and sending them again."""

from collections.abc import Sequence
from uuid import UUID

from fastapi import Response

from persistence.outbox.events import undelivered
from tasks.commands.confirming import Done
from tasks.delivering import events
from tasks.runtime.work import Work
from worker.console.visit import Visit, page_router
from worker.inputs.fields import Paging, Text

router = page_router()


class _EventQuery(Paging):
    search: Text | None = None


@router.get("/events")
def event_list(visit: Visit) -> Response:
    query = visit.parsed(_EventQuery)
    skipped = (query.page - 1) * query.page_size
    rows, total = visit.services.transact(
        lambda work: undelivered(work.db, skipped, query.page_size, search=query.search)
    )
    are_on = visit.services.transact(lambda work: bool(work.event_types))
    return visit.page("events.html", query=query, rows=rows, total=total, are_on=are_on)


@router.post("/events/resend")
def resend(visit: Visit) -> Response:
    """The ticked ones or, from the form without ticks, all."""
    visit.require_operator()
    chosen: Sequence[UUID | None] = visit.ticked("event") or (None,)

    def run(work: Work) -> Done:
        count = sum(events.resend(work, each) for each in chosen)
        return Done("", f"/events?resent={count}")

    return visit.act(run)
