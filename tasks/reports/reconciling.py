"""Hold billing's book against the payments that we have recorded."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import itemgetter
from uuid import UUID

from domain.calendar import EARLIEST, LATEST
from domain.commands.apply_book import bill_to_pay, record_book_payment
from domain.errors import Conflict
from domain.model.book import Finding, Mismatch, Payment, compare
from domain.model.states import GatewayKind
from domain.model.subscription import Cause
from domain.renewal import timeline
from persistence.lists import payments
from tasks.runtime.services import Services
from tasks.runtime.work import Work


class Comparison:
    """Both sides wait in a temporary database on disk, so no transaction stays open for long."""

    def __init__(self, services: Services, spool: sqlite3.Connection) -> None:
        self._services, self._spool = services, spool
        self.book_size = self.size = 0
        self.span: tuple[datetime, datetime] | None = None  # The book's first and last start.
        self._starts = (LATEST, EARLIEST)  # The same, widened by what the book leaves vague.
        self.refunded: dict[str, Decimal] = {}  # In the book, by currency.
        self._open_bills: dict[UUID, list[Payment]] = {}
        spool.execute("CREATE TABLE payments (entitlement, starts_at, is_ours, payment)")

    def add_book(self, book: Iterable[Payment]) -> None:
        for payment in book:
            self._add(payment, is_ours=False)
            self.book_size += 1
            self.widen_span(payment)
            if payment.refunded:
                currency = payment.total.currency
                self.refunded[currency] = self.refunded.get(currency, 0) + payment.refunded

    def widen_span(self, payment: Payment) -> None:
        """For a failed try too, since we may have recorded its period as paid."""
        start = payment.starts_at
        first, last = self.span or (start, start)
        self.span = min(first, start), max(last, start)
        self._starts = (
            min(self._starts[0], payment.earliest(start)),
            max(self._starts[1], start + payment.precision),
        )

    def add_ours(self, whole_book_of: GatewayKind | None) -> None:
        """Those in the book's span or, if it is a gateway's whole book, all that went there."""
        starts, gateways = self._starts, list(GatewayKind)
        if whole_book_of:
            starts, gateways = (EARLIEST, LATEST), [whole_book_of]

        def page_after(after: UUID, work: Work) -> dict[UUID, Payment]:
            return payments.page_after(work.db, after, starts, gateways)

        for each in self._services.transact(lambda work: payments.outside_the_schedule(work.db)):
            self._open_bills.setdefault(each.entitlement_id, []).append(bill_to_pay(each))
        after = UUID(int=0)
        while page := self._services.transact(partial(page_after, after)):
            for payment in page.values():
                self._add(payment, is_ours=True)
            after = max(page)

    def by_entitlement(self) -> Iterator[tuple[int, list[Finding]]]:
        """How many payments each has on the two sides, and what differs."""
        query = "SELECT * FROM payments ORDER BY entitlement, starts_at, rowid"
        for key, rows in groupby(self._spool.execute(query), itemgetter(0)):
            book: list[Payment] = []
            ours: list[Payment] = []
            for *_, is_ours, stored in rows:
                (ours if is_ours else book).append(pickle.loads(stored))
            open_bills = self._open_bills.get(UUID(bytes=key), [])
            yield len(book) + len(ours), list(compare(book, ours, open_bills))

    def _add(self, payment: Payment, *, is_ours: bool) -> None:
        key = payment.entitlement_id.bytes, payment.starts_at.timestamp()
        row = (*key, is_ours, pickle.dumps(payment))
        self._spool.execute("INSERT INTO payments VALUES (?, ?, ?, ?)", row)
        self.size += 1


@contextmanager
def comparison(services: Services) -> Iterator[Comparison]:
    with closing(sqlite3.connect("")) as spool:
        yield Comparison(services, spool)


def record_missing(
    services: Services, findings: list[Finding], cause: Cause
) -> tuple[list[Payment], list[Finding]]:
    """Of one entitlement's findings: the payments now recorded, and what still differs."""
    missing = [each for each in findings if each.kind is Mismatch.NOT_RECORDED]
    if not missing:
        return [], findings
    gateway = services.settings.gateway or GatewayKind.ENDPOINT
    recorded, unplaced = services.transact(lambda work: _record(work, missing, gateway, cause))
    return recorded, [
        each for each in findings if each.kind is not Mismatch.NOT_RECORDED
    ] + unplaced


def _record(
    work: Work, missing: list[Finding], gateway: GatewayKind, cause: Cause
) -> tuple[list[Payment], list[Finding]]:
    # Time passes only after the last payment, or a customer would expire for the lack of it.
    subscription = work.subscriptions.lock_as_saved(missing[0].payment.entitlement_id)
    if subscription is None:
        return [], [replace(each, detail="There is no such subscription.") for each in missing]
    leases = (job.operation.lease_until for job in subscription.jobs)
    if any(until and until > work.database_now for until in leases):
        in_flight = "Billing is being asked right now. Run this again once it has answered."
        return [], [replace(each, detail=in_flight) for each in missing]
    recorded, unplaced = [], []
    for finding in missing:
        try:
            record_book_payment(subscription, finding.payment, gateway, cause, work.now)
            recorded.append(finding.payment)
        except Conflict as refusal:
            unplaced.append(replace(finding, detail=refusal.message))
    if recorded:
        timeline.advance(subscription, work.now)
        work.save(enqueue=False)
    return recorded, unplaced
