"""The rules, driven as `tasks/` drives them, with memory for a database."""

import json
from copy import copy
from datetime import UTC, datetime, timedelta
from uuid import UUID

from domain import commands
from domain.commands.grant import Grant, first_period
from domain.errors import Refusal
from domain.model.records import Attempt, LedgerEntry, Period, Refund
from domain.model.states import ChargeState, SourceType
from domain.model.stored import Offer
from domain.model.subscription import Cause
from domain.renewal import timeline
from domain.reports.events import event_row
from tests.simulation.billing import Book
from tests.simulation.catalog import OTHER_OFFERS, money, plan_document, policy_document
from tests.simulation.seen import Report, look_at
from tests.simulation.steps import STEPS

SIGNED_UP_AT = datetime(2027, 1, 31, tzinfo=UTC)
_OPERATOR = Cause("operator", SourceType.API, "simulation")


class System:
    def __init__(self, plan, policy, grant, now=SIGNED_UP_AT):
        self.now = now
        self.braked = False
        self.book, self.upgrade_book = Book(), Book()
        self.workers = []
        self.ledger = []
        self.paid = {}  # The job of each bill that was paid, by its key in a book.
        self.refunds = ()  # Each with that key.
        offer = Offer("pro", plan_document(**plan), UUID(int=0), policy_document(**policy))
        self.offers = OTHER_OFFERS | {"pro": offer}
        request = _grant_request(now, **grant)
        paid = first_period(request, offer.plan.term, self.now)
        self.report = Report()
        self._save(commands.grant(offer, request, paid, _OPERATOR, self.now))

    def fork(self):
        """A copy that goes its own way. What is stored is replaced, never changed, so is shared."""
        other = copy(self)
        other.book, other.offers = Book(self.book), dict(self.offers)
        other.upgrade_book, other.paid = Book(self.upgrade_book), dict(self.paid)
        other.workers, other.ledger = list(self.workers), list(self.ledger)
        return other

    def perform(self, name, **arguments):
        self.report = Report()
        try:
            STEPS[name].run(self, **arguments)
        except Refusal as refusal:
            asked = {name: getattr(self.report, name) for name in ("dry_run", "refunded_key")}
            self.report = Report(refusal=refusal.code, **asked)
        return self.report

    def read(self):
        """A copy that is brought up to the present, as a lock or an API read gives."""
        subscription = self.stored.copy()
        subscription.offer = self.offers[subscription.entitlement.coming_terms.plan_key]
        if subscription.upgrade:
            subscription.upgrade_offer = self.offers[subscription.upgrade_offer.plan_key]
        paid_until = subscription.entitlement.ends_at  # Older lapses are not loaded.
        subscription.lapses = [
            each for each in subscription.lapses if not each.ends_at or each.ends_at > paid_until
        ]
        timeline.advance(subscription, self.now)
        return subscription

    def look(self):
        """At the end of a step. What that has just saved needs no copy, which is slow."""
        plan_key = self.stored.entitlement.coming_terms.plan_key
        is_current = self.report.saved and self.stored.offer is self.offers[plan_key]
        return look_at(self.stored if is_current else self.read(), self.now)

    def transact(self, rule):
        subscription = self.read()
        jobs = subscription.jobs
        result = rule(subscription)
        self._save(subscription)
        for job in jobs:
            self.keep_if_paid(job)
        return result

    def command(self, rule, *arguments, **named):
        return self.transact(lambda each: rule(each, _OPERATOR, self.now, *arguments, **named))

    def keep_if_paid(self, job):
        if job.charge and job.charge.state == ChargeState.PAID:
            self.paid[job.charge.external_reference or job.charge.idempotency_key] = job

    def book_for(self, operation):
        return self.upgrade_book if operation.upgrade else self.book

    def _save(self, subscription):
        report = self.report
        timeline.conclude(subscription, self.now)
        for record in subscription.added:
            if isinstance(record, Period):
                report.periods.append(record)
            elif isinstance(record, LedgerEntry):
                report.entries.append(record)
                self.ledger.append(record)
            elif isinstance(record, Refund):
                report.went_back += record.amount
            elif isinstance(record, Attempt) and record.failure_kind:
                report.failure = None if report.upgrade else record
        for event in subscription.events:
            report.events.append(json.loads(event_row(subscription, event, 0, self.now)["body"]))
        report.warnings = [each.code for each in subscription.warnings]
        report.saved = True
        self.stored = subscription


def _grant_request(now, seats, price, trial_days, cycles, starts_in_days, time_zone, bill_now):
    starts_at = now + timedelta(starts_in_days)
    return Grant(
        "pro",
        "ada",
        starts_at=starts_at,
        time_zone=time_zone,
        seats=seats,
        price=money(price),
        trial_ends_at=trial_days and starts_at + timedelta(trial_days),
        cycles=cycles,
        bill_now=bill_now and not trial_days,
    )
