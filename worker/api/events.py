"""Routes for events that were not delivered."""

from typing import Annotated

from fastapi import Query, Response

from tasks.delivering import events
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import Keyed, Paging, known_id
from worker.views.base import Page
from worker.views.events import EventRow, Resent, event_page

router = guarded_router(f"{WORKSPACE}/events", "Events")


@router.get("", response_model=Envelope[Page[EventRow]])
def list_undelivered_events(call: Call, query: Annotated[Paging, Query()]) -> Response:
    return call.read(lambda work: event_page(work, query.page, query.page_size, query.after))


@router.post("/resend", response_model=Envelope[Resent])
def resend_undelivered_events(call: Call, body: Keyed = Keyed()) -> Response:
    return call.change(body, lambda work: Resent(count=events.resend(work, None)))


@router.post("/{id}/resend", response_model=Envelope[Resent])
def resend_event(call: Call, id: str, body: Keyed = Keyed()) -> Response:
    """Under the same id, even if it was delivered before."""
    return call.change(body, lambda work: Resent(count=events.resend(work, known_id(id, "event"))))
