"""Events that have not reached the host application, and sending them again."""

from collections.abc import Sequence
from uuid import UUID

from fastapi import Response
from fastapi.responses import RedirectResponse

from tasks.delivering import events
from worker.console.visit import Visit, page_router
from worker.inputs.fields import Paging
from worker.views.events import event_page

router = page_router()


@router.get("/events")
def event_list(visit: Visit) -> Response:
    query = visit.parsed(Paging)
    found = visit.services.transact(lambda work: event_page(work, query.page, query.page_size))
    are_on = visit.services.transact(lambda work: bool(work.event_types))
    return visit.page(
        "events.html", query=query, rows=found.items, total=found.total_count, are_on=are_on
    )


@router.post("/events/resend")
def resend(visit: Visit) -> Response:
    """The ticked ones or, from the form without ticks, all."""
    visit.require_operator()
    chosen: Sequence[UUID | None] = visit.ticked("event") or (None,)
    count = visit.services.transact(lambda work: sum(events.resend(work, each) for each in chosen))
    return RedirectResponse(f"/events?resent={count}", 303)
