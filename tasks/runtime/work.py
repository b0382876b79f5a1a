"""One transaction: its clock, what it has locked, and what to publish once it has committed."""

import random
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from uuid import UUID

from psycopg.errors import UniqueViolation
from sqlalchemy import Connection

from domain.commands.self_service import can_go_back
from domain.errors import Conflict, NotFound
from domain.model.outcomes import Moment
from domain.model.records import Operation
from domain.model.states import AnnouncementKind
from domain.model.subscription import Caveat, Event, Subscription
from domain.renewal import notice_delivery, timeline
from domain.reports.events import event_row
from domain.reports.letters import Letter, LetterKind, letters_for
from persistence import catalog
from persistence.billing import brake
from persistence.connection.database import Unavailable
from persistence.connection.revision import REVISION
from persistence.lists import entitlements, operations
from persistence.operating import installation
from persistence.outbox import events, mail
from persistence.subscriptions.store import Subscriptions
from tasks.runtime.saved import Saved
from tasks.runtime.settings import Settings
from tasks.runtime.siblings import check_return

NumberedEvent = tuple[Subscription, Event, int]

# No lock covers two customers, so only these indexes see a race for one reference.
_TAKEN_REFERENCES = {
    "one_entitlement_per_reference": "A subscription with this ExternalReference exists already.",
    "one_charge_per_reference": "A payment with this ExternalReference is recorded already.",
}


class Work:
    def __init__(self, db: Connection, settings: Settings) -> None:
        start = installation.start_transaction(db, settings.lease_time)
        if start.revision != REVISION:
            _refuse_a_wrong_schema(db)
        self.database_now, self.switches = start.database_now, start.switches
        self.db = db
        self.clock_runs = start.frozen_at is None
        self.lease_until = self.database_now + settings.lease_time
        self.subscriptions = Subscriptions(db, start.frozen_at)
        self.to_publish: list[Operation] = []
        self.warnings: list[Caveat] = []
        self.settings = settings
        self.stores_mail = self.switches.mail_is_on
        self.only_quotes = False  # A rehearsal that asks what something would cost.
        self._saved = Saved()

    @property
    def now(self) -> datetime:
        """Read it after taking a lock, which moves it on."""
        return self.subscriptions.now

    @cached_property
    def priced_at(self) -> datetime:
        """Now, unless a confirmation has set it to when the price was shown."""
        return self.now

    @cached_property
    def is_braked(self) -> bool:
        return brake.holds_billing(self.db)

    @property
    def event_types(self) -> frozenset[str]:
        """Those that are stored and sent. Until they are first switched, our own settings count."""
        if self.switches.event_types is not None:
            return self.switches.event_types
        return self.settings.event_types if self.settings.events_url else frozenset()

    def moment(self, subscription: Subscription, operation: Operation | None = None) -> Moment:
        """The brake is looked up only for an `operation` that it could hold."""
        braked = operation is not None and operation.priced and self.is_braked
        now = subscription.present(self.now)
        return Moment(now, self.lease_until, self.settings.gateway, random.random(), braked)

    def lock_entitlement(self, entitlement_id: UUID) -> Subscription:
        found = self.subscriptions.lock([entitlement_id])
        if not found:
            raise NotFound("not_found", f"There is no subscription {entitlement_id}.")
        return found[0]

    def lock_operation(self, operation_id: UUID) -> tuple[Subscription, Operation]:
        for subscription in self.subscriptions.lock_by_operation([operation_id]).values():
            job = subscription.job(operation_id)
            return subscription, job.operation if job else operations.closed(self.db, operation_id)
        raise NotFound("not_found", f"There is no renewal operation {operation_id}.")

    def add(self, *granted: Subscription, enqueue: bool = True) -> None:
        for each in granted:
            each.entitlement.changed_at = self.now
        self.subscriptions.held += granted
        self.save(enqueue=enqueue)

    def save(self, *, enqueue: bool = True, records_money: bool = False) -> None:
        """Write what the rules have changed. Without `enqueue`, the scan queues what is due.

        Money has moved already, so it is recorded even if it makes a second live subscription.
        """
        held = self.subscriptions.held
        for subscription in held:
            timeline.conclude(subscription, subscription.present(self.now))
        for operation in self.subscriptions.changed_operations():
            operation.queued_until = None
            if enqueue and operation.is_due(self.now) and not (operation.priced and self.is_braked):
                operation.queued_until = self.lease_until
                self.to_publish.append(operation)
        told = [row for each in held for row in self._numbered_events(each)]
        letters = [(each.entitlement.id, it) for each in held for it in self._letters(each, told)]
        returns = self.subscriptions.with_new_plans()  # A plain renewal is not among them.
        self._write()
        for each, before in returns:  # After the write, so that two in one batch see each other.
            each.warnings += check_return(self.db, each, before, may_refuse=not records_money)
        self.warnings += [caveat for each in held for caveat in each.warnings]
        if letters:
            mail.add(self.db, letters)
        if told:
            entitlements.fill_in_numbers(self.db, [each.entitlement for each in held])
            events.add(self.db, [event_row(*each, self.now) for each in told])
        self._saved.add(held)

    def refuse_changes_after_saving(self) -> None:
        self._saved.check()

    def _write(self) -> None:
        try:
            self.subscriptions.write()
        except UniqueViolation as error:
            message = _TAKEN_REFERENCES.get(error.diag.constraint_name or "")
            if message is None:
                raise
            raise Conflict("duplicate_reference", message, "ExternalReference") from None

    def _letters(self, subscription: Subscription, told: list[NumberedEvent]) -> list[Letter]:
        """A notice of a higher price then waits for its letter, or else its event, to go out."""
        entitlement, word_before = subscription.entitlement, subscription.entitlement.last_word
        is_mailed = self.stores_mail and entitlement.email
        letters = letters_for(subscription, self.now) if is_mailed else []
        for event in subscription.events:
            if event.announcement and event.announcement.is_notice:
                notice_delivery.await_newest(
                    subscription,
                    self.now,
                    by_mail=any(it.bill_kind is AnnouncementKind.PRICE_CHANGE for it in letters),
                    event_number=next((number for _, it, number in told if it is event), None),
                    word_before=word_before,
                )
        return [self._with_the_way_back(letter, subscription) for letter in letters]

    def _with_the_way_back(self, letter: Letter, subscription: Subscription) -> Letter:
        """A mail offers the old plan only if the customer's page does."""
        if letter.kind is not LetterKind.FELL_BACK:
            return letter
        now, offers = subscription.present(self.now), catalog.offers(self.db)
        return replace(letter, can_go_back=can_go_back(subscription, now, offers))

    def _numbered_events(self, subscription: Subscription) -> Iterator[NumberedEvent]:
        for event in subscription.events:
            if event.type in self.event_types:
                subscription.entitlement.event_count += 1
                yield subscription, event, subscription.entitlement.event_count


def _refuse_a_wrong_schema(db: Connection) -> None:
    """It looks again, since the version that was read may be another application's."""
    from persistence.schema import migrate  # Alembic is slow to import.

    try:
        migrate.require_current(db)
    except Conflict as wrong:
        raise Unavailable(str(wrong)) from None
