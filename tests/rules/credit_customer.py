"""A customer for the rules about credits: granted on 1 February 2026, with no servers."""

import json
from decimal import Decimal
from uuid import uuid4

from domain import commands
from domain.commands.change import TermsChange
from domain.commands.grant import Grant, first_period
from domain.model.records import LedgerEntry
from domain.model.states import SourceType
from domain.model.stored import Offer
from domain.model.subscription import Cause
from domain.renewal import completion, timeline
from domain.renewal.coverage import covering
from tests.support.world import utc

CAUSE = Cause("ann", SourceType.API, "request")


class Customer:
    """Each keyword is a plan and its limit "credits", or None. The first plan is granted."""

    def __init__(self, term="P1M", start="2026-02-01", now=None, trial=None, zone="UTC", **plans):
        self.offers = {key: _offer(key, term, limit) for key, limit in plans.items()}
        self.term, self.now = term, utc(now or start)
        plan = next(iter(plans))
        trial = trial and utc(trial)
        request = Grant(plan, "ann", starts_at=utc(start), trial_ends_at=trial, time_zone=zone)
        first = first_period(request, term, self.now)
        self.subscription = commands.grant(self.offers[plan], request, first, CAUSE, self.now)
        self._seen = 0
        self._conclude()

    @property
    def credits(self):
        return self.subscription.balances["credits"]

    @property
    def has(self):
        """The allowance, the top-ups with a date, and the lasting ones."""
        return self.credits.allowance_left, self.credits.expiring, self.credits.lasting_left

    @property
    def ledger(self):
        added = self.subscription.added
        return [each for each in added if isinstance(each, LedgerEntry) and each.limit_key]

    def news(self):
        """The entries since the last call."""
        entries, self._seen = self.ledger[self._seen :], len(self.ledger)
        return [(each.operation, each.quantity, each.reason_code) for each in entries]

    def on(self, day):
        self.now = utc(day)
        timeline.advance(self.subscription, self.now)
        self._conclude()
        return self

    def do(self, command, *args, **options):
        result = command(self.subscription, CAUSE, self.now, *args, **options)
        self._conclude()
        return result

    def consume(self, quantity):
        return self.do(commands.consume, "credits", Decimal(quantity))

    def adjust(self, quantity, lasting=False, until=None):
        return self.do(commands.adjust, "credits", Decimal(quantity), lasting, until and utc(until))

    def reverse(self, entry, quantity=None, **options):
        back = sum((each.quantity for each in self.ledger if each.reverses_id == entry.id), 0)
        wanted = None if quantity is None else Decimal(quantity)
        result = commands.reverse(
            self.subscription, entry, back, wanted, CAUSE, self.now, **options
        )
        self._conclude()
        return result

    def change(self, plan=None, seats=None, now=True):
        self.do(commands.change_terms, TermsChange(plan, seats, None, now), self.offers)

    def renew(self, day=None, anchor=None):
        """The period that follows the last is added, on that day or when it is due."""
        subscription = self.subscription
        ends_at = subscription.entitlement.ends_at
        self.on(day or max(self.now, ends_at).replace(tzinfo=None).isoformat())
        period = covering(utc(anchor) if anchor else ends_at, self.term, "UTC", ends_at)
        operation, purchase = subscription.operation, subscription.purchase
        completion.complete(subscription, operation, purchase, period, self.now)
        self._conclude()
        return self

    def _conclude(self):
        timeline.conclude(self.subscription, self.now)
        for key, balance in self.subscription.balances.items():
            lots = [lot.remaining for lot in self.subscription.lots.get(key, ())]
            entries = [each for each in self.ledger if each.limit_key == key]
            assert all(remaining > 0 for remaining in lots) and sum(lots) == balance.expiring
            assert min(balance.allowance_left, balance.lasting_left) >= 0
            assert sum(each.quantity for each in entries) == balance.balance
            assert all(each.balance_after >= 0 for each in entries)


def _offer(key, term, limit):
    limit = {"quantity": limit} if isinstance(limit, int | str) else limit
    limits = {} if limit is None else {"credits": limit}
    plan = {"name": key, "model": "m", "policy": "p", "term": term, "limits": limits}
    return Offer(key, json.dumps(plan), uuid4(), "{}")
