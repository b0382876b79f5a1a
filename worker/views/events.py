"""Events that have not reached the host application."""

from datetime import datetime
from uuid import UUID

from persistence.outbox import events
from tasks.runtime.work import Work
from worker.views import cursors
from worker.views.base import Int32, Page, View


class EventRow(View):
    id: UUID
    type: str
    created_at_utc: datetime
    attempt_count: Int32
    next_attempt_at_utc: datetime | None
    last_error: str | None
    body: str


class Resent(View):
    count: Int32


def event_page(work: Work, page: int, size: int, after: str | None = None) -> Page[EventRow]:
    rows, total = events.undelivered(
        work.db, (page - 1) * size, size + 1, cursors.EVENTS.key_in(after)
    )
    items = [
        EventRow(
            **row._asdict(),
            attempt_count=row.attempts_made,
            created_at_utc=row.created_at,
            next_attempt_at_utc=row.next_attempt_at,
        )
        for row in rows[:size]
    ]
    cursor = cursors.EVENTS.next(rows, size, lambda row: row.id)
    return Page(items=items, total_count=total, page=page, page_size=size, next=cursor)
