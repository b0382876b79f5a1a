"""Beat's tick: queue what is due, take back what was abandoned, expire what has run out."""

import time
from datetime import datetime
from functools import partial
from uuid import UUID

from sqlalchemy import ColumnElement

from domain.renewal.attempt import SUSPECT_AFTER
from persistence.operating import installation
from persistence.outbox import events
from persistence.subscriptions import schedule
from tasks.gateways import billing
from tasks.operating import brake, expectations, high_water, reminder_dates
from tasks.operating.switches import may_send_mail
from tasks.renewing.sweeps import rescue, wake
from tasks.runtime.broker import Queue
from tasks.runtime.services import Services
from tasks.runtime.work import Work

# The most messages on one queue. A backlog waits in PostgreSQL, so the broker stays small.
WINDOW = 2000
_BATCHES_IN_WINDOW = 100
_CHUNK = 500  # Workers start on one chunk while the next is being marked.
_BATCHES_IN_CHUNK = 5
_EVERY_LAPSED_MARK = 100 * WINDOW  # All at once: the queue will not be empty a second time.
_PAUSE = 0.25
_SHORTEST_GAP = 0.5  # Between scans, since a large installation always has a renewal coming due.


def scan(services: Services, until_tick: float = 0) -> int:
    """Returns how many messages it published.

    If a renewal comes due in the `until_tick` seconds before beat's next tick, it asks for a scan
    at that time. That request may be lost, since the tick follows anyway.
    """
    tick_at = time.monotonic() + until_tick
    high_water.compare_and_raise(services)
    published, is_still_waking = 0, False
    started_at, has_work = services.transact(
        lambda work: (work.now, schedule.anything_to_do(work.db, work.now))
    )
    if has_work:
        interval = services.settings.scan_interval  # For each duty, so that none starves another.
        held = services.transact(brake.notice_a_move)
        rescue(services)
        reminder_dates.bring_forward(services, time.monotonic() + interval)
        # A copy may lack the payment that ended somebody's grace.
        if not brake.is_for_a_copy(held):
            is_still_waking = wake(services, time.monotonic() + interval)
        published = _queue_what_is_due(services, time.monotonic() + interval, may_bill=held is None)
    if not is_still_waking:  # Waking restates too, so a new price would be worked out twice.
        expectations.restate(services, time.monotonic() + services.settings.scan_interval)
    wait = services.transact(partial(_finish, started_at))
    if wait is not None and (left := tick_at - time.monotonic() - wait) > 0:
        services.broker.request_scan(after=wait, until_tick=left)
    return published


def _finish(started_at: datetime, work: Work) -> float | None:
    """Returns the seconds until a scan would find the next renewal due."""
    installation.record_scan(work.db)
    if work.settings.gateway:  # Stored, since a process that shows a bill may name no gateway.
        installation.set_least_bills(work.db, billing.gateway(work.settings).least_bills())
    due_at = schedule.next_due(work.db, after=started_at) if work.clock_runs else None
    return max((due_at - work.now).total_seconds(), _SHORTEST_GAP) if due_at else None


def _queue_what_is_due(services: Services, deadline: float, *, may_bill: bool) -> int:
    queues = [Queue.RENEWALS, Queue.BILLING] if may_bill else [Queue.RENEWALS]
    if services.transact(lambda work: work.event_types or may_send_mail(work)):
        queues.append(Queue.EVENTS)
    published = 0
    while queues:
        full: dict[Queue, int] = {}
        for queue in list(queues):
            depth = services.broker.depth(queue)
            messages = _next_messages(services, queue, depth)
            if messages is None:
                full[queue] = depth
            elif messages:
                services.publish(queue, messages)
                published += len(messages)
            else:
                queues.remove(queue)
        if time.monotonic() > deadline:
            break
        if queues and len(full) == len(queues):
            # Workers can empty a window faster than beat ticks, so stay while they are at it.
            time.sleep(_PAUSE)
            queues = [queue for queue in queues if services.broker.depth(queue) < full[queue]]
    return published


def _next_messages(services: Services, queue: Queue, depth: int) -> list[list[UUID]] | None:
    """Mark the next chunk as queued. None if the queue has to shrink first."""
    settings = services.settings
    size = {Queue.RENEWALS: settings.batch_size, Queue.BILLING: settings.bills_in_a_task}.get(
        queue, 1
    )
    chunk = max(_CHUNK // size, _BATCHES_IN_CHUNK)
    if depth + chunk > max(WINDOW // size, _BATCHES_IN_WINDOW):
        return None

    def mark(work: Work) -> list[list[UUID]] | None:
        if _any_mark_lapsed(work, queue):
            # A lost message, or a slow queue? Only an empty queue tells which.
            if depth:
                return None
            if lost := _mark(work, queue, size, _EVERY_LAPSED_MARK, lapsed=True):
                return lost
        return _mark(work, queue, size, chunk * size, lapsed=False)

    return services.transact(mark)


def _deliverable(work: Work) -> ColumnElement[bool]:
    return events.kinds(with_events=bool(work.event_types), with_mail=may_send_mail(work))


def _any_mark_lapsed(work: Work, queue: Queue) -> bool:
    if queue is Queue.EVENTS:
        return events.any_mark_lapsed(work.db, _deliverable(work))
    return schedule.any_mark_lapsed(work.db, priced=queue is Queue.BILLING)


def _mark(work: Work, queue: Queue, size: int, limit: int, *, lapsed: bool) -> list[list[UUID]]:
    db, until = work.db, work.lease_until
    if queue is Queue.EVENTS:
        due = events.mark_queued(db, _deliverable(work), lapsed=lapsed, until=until, limit=limit)
        return [[each] for each in due]
    marked = schedule.mark_queued(
        db, priced=queue is Queue.BILLING, lapsed=lapsed, now=work.now, until=until, limit=limit
    )
    plain = [each for each, lost in marked if lost < SUSPECT_AFTER]
    batches = [plain[start : start + size] for start in range(0, len(plain), size)]
    return batches + [[each] for each, lost in marked if lost >= SUSPECT_AFTER]
