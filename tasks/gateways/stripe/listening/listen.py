"""Store Stripe's new events, and then act on each. A crash may repeat one, but loses none."""

from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from uuid import uuid4

import structlog
from sqlalchemy import Connection

from persistence.billing import stripe_events
from persistence.connection.database import Unavailable
from persistence.listing import AnyRow
from tasks.gateways.stripe.listening.events import Feed, Hint, Unread
from tasks.gateways.stripe.listening.reactions import NotYet, Reactions
from tasks.operating import brake
from tasks.runtime import shutdown
from tasks.runtime.services import Locked, Services
from tasks.runtime.work import Work

log = structlog.get_logger()

_OVERLAP = timedelta(minutes=2)  # An event can be listed later than a newer one.
_IDLE_TURNS = 4  # Skipped while nothing is open, to fit the least allowance: 10,000 reads a month.


class _Stop(Exception):
    """Another reader has taken over, or this process is ending."""


def listen(services: Services) -> None:
    """It does nothing if it is too soon, or if another process is at it."""
    with suppress(_Stop):
        _Reader(services).run()


class _Reader:
    def __init__(self, services: Services) -> None:
        settings = services.settings
        self._services, self._id, self._lease = services, uuid4(), settings.lease_time
        self._interval = timedelta(seconds=min(60, settings.lease, 12 * settings.scan_interval))

    def run(self) -> None:
        cursor = self._services.transact(self._take)
        if cursor is None:
            return
        feed = Feed(self._services)
        problem = self._fetch(feed, cursor)
        self._holding(lambda db: stripe_events.set_problem(db, problem))
        reactions = Reactions(self._services, feed, cursor.starts_at)
        next_due = partial(stripe_events.next_due, until=cursor.taken_at)
        while event := self._services.look(next_due):
            self._handle(event, reactions)
        self._services.transact(lambda work: stripe_events.hold(work.db, self._id, self._interval))

    def _take(self, work: Work) -> AnyRow | None:
        if brake.is_for_a_copy(brake.current(work)):  # It may lack the payments that events name.
            return None
        return stripe_events.take(work.db, self._id, self._lease, _IDLE_TURNS * self._interval)

    def _fetch(self, feed: Feed, cursor: AnyRow) -> str | None:
        """Returns what is wrong, if anything."""
        newest: datetime = cursor.read_until
        try:
            forbidden = [] if cursor.went_well else feed.forbidden()
            if "Events" not in forbidden:
                self._holding(lambda _: None)
                for page in feed.pages(max(cursor.starts_at, newest - _OVERLAP)):
                    self._holding(partial(stripe_events.add, events=page))
                    newest = max([newest, *(created_at for _, created_at, _ in page)])
                self._holding(lambda db: stripe_events.advance(db, newest, _OVERLAP))
        except Unread as error:
            return f"Stripe's events could not be read. {error}"
        except ValueError:
            return "Stripe's events could not be read. Its reply lacks what it must hold."
        if not forbidden:
            return None
        return (
            f"RENEWALS_STRIPE_KEY may not read {', '.join(forbidden)}. Charging goes on, but "
            "these go unseen until you allow that in Stripe's Dashboard."
        )

    def _handle(self, event: AnyRow, reactions: Reactions) -> None:
        note, wait = None, None
        try:
            note = reactions.to(Hint.model_validate(event.hint), event.id)
        except (NotYet, Locked):
            wait = self._interval
        except Unavailable:
            raise
        except Unread as error:
            note, wait = f"Stripe's event {event.id} will be tried again. {error}", self._interval
        except Exception as error:
            log.exception("stripe event failed", event_id=event.id)
            note = f"Stripe's event {event.id} failed ({type(error).__name__}). See the log."
            wait = 60 * self._interval if "data" in event.hint else None
        self._holding(lambda db: stripe_events.mark(db, event.id, note, wait))

    def _holding(self, step: Callable[[Connection], None]) -> None:
        """Commit `step` and a new lease, if the cursor is still ours."""

        def held(work: Work) -> None:
            if shutdown.requested.is_set() or not stripe_events.hold(
                work.db, self._id, self._lease
            ):
                raise _Stop
            step(work.db)

        self._services.transact(held)
