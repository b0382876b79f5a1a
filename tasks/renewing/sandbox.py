"""Let time pass in a sandbox as it would have, and empty one for the next test."""

import time
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from domain.calendar import checked_instant, utc_text
from domain.errors import Conflict
from persistence.operating import installation, sandbox
from persistence.outbox import events
from persistence.subscriptions import schedule
from tasks.operating import brake
from tasks.operating.installation import set_clock
from tasks.operating.switches import may_send_mail
from tasks.renewing.scan import scan
from tasks.runtime.services import Services
from tasks.runtime.work import Work

PATIENCE = 40.0  # Seconds without progress: longer than a billing call may take by default.
_POLL = 0.01


@dataclass(frozen=True, slots=True)
class _Standing:
    now: datetime
    unfinished: int
    needs_a_scan: bool = False


def pass_time(services: Services, until: datetime) -> datetime:
    """Stop at each instant on which something is due, until the workers have done it."""
    services.transact(partial(_begin, checked_instant(until, "AtUtc")))
    before, deadline = None, 0.0
    while (standing := services.transact(partial(_step, until))) is not None:
        if (standing.now, standing.unfinished) != before:
            before, deadline = (standing.now, standing.unfinished), time.monotonic() + PATIENCE
        elif time.monotonic() > deadline:
            message = (
                f"The clock stopped at {utc_text(standing.now)}, where work is due that no worker "
                "has finished. Check that the workers run, with `renewals doctor`."
            )
            raise Conflict("workers_stalled", message)
        if standing.needs_a_scan:
            scan(services)  # Beat's next tick may be seconds away.
        if standing.unfinished:
            time.sleep(_POLL)
    return until


def reset(work: Work, instant: datetime | None) -> None:
    """Keeps the catalog, the tokens and the switches."""
    _require_a_sandbox(work)
    instant = instant and checked_instant(instant, "AtUtc")
    sandbox.forget_customers(work.db)
    brake.resume(work)
    sandbox.put_clock(work.db, instant)


def _begin(until: datetime, work: Work) -> None:
    """A clock that still runs in real time stops here. One that is past `until` refuses."""
    _require_a_sandbox(work)
    set_clock(work, min(work.now, until))


def _step(until: datetime, work: Work) -> _Standing | None:
    """Moves the clock on if nothing is unfinished. None once it has arrived."""
    _require_a_sandbox(work)
    may_bill = not work.is_braked
    deliverable = events.kinds(with_events=bool(work.event_types), with_mail=may_send_mail(work))
    if count := sandbox.unfinished(work.db, work.now, may_bill=may_bill, deliverable=deliverable):
        return _Standing(work.now, count, schedule.anything_to_do(work.db, work.now))
    if work.now >= until:
        return None
    stop = max(work.now, sandbox.next_stop(work.db, until, may_bill=may_bill))
    set_clock(work, stop)
    return _Standing(stop, 0)


def _require_a_sandbox(work: Work) -> None:
    if not installation.is_sandbox(work.db):
        message = "This works only in a database that was created with --sandbox."
        raise Conflict("not_a_sandbox", message)
