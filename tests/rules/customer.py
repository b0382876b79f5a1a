"""A customer in memory, with a clock, a catalog and a billing system.

Unless a test says otherwise, it pays 29 EUR a month for 100 credits, and is due on 1 March 2027:

    customer = Customer(policy={"grace": "P3D"})
    customer.billing.will(DECLINED)
    customer.run("03-02").do(commands.pause, until=day("04-01"))
    assert customer.run("04-01").paid == [("04-01", "05-01", 29)]
"""

import json
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from uuid import NAMESPACE_OID, uuid5

import pytest

from domain import commands, renewal
from domain.catalog.plans import Plan, Policy
from domain.catalog.terms import Money
from domain.commands.change import TermsChange
from domain.commands.grant import Grant, first_period
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.model.outcomes import Claim, Failure, Moment, Paid, Undecided, Withdrawn
from domain.model.records import LedgerEntry
from domain.model.states import FailureKind, GatewayKind, SourceType
from domain.model.stored import Offer
from domain.model.subscription import Cause
from domain.renewal import timeline
from domain.reports.events import event_row

OPERATOR = Cause("olga", SourceType.MANUAL, "a-test")
LEASE = timedelta(minutes=2)

PAID = Paid("in_1")
PENDING = Undecided()
DECLINED = Failure(FailureKind.DECLINE, "no_funds", "The card has no funds.")
FINAL = Failure(FailureKind.DECLINE, "stolen", "The card was stolen.", retryable=False)
TIMEOUT = Failure(FailureKind.OUTAGE, "billing_timeout", "Billing did not answer.")


def day(when):
    """In UTC, from "03-01", "03-01 12:30" or, outside 2027, "2028-03-01"."""
    if not isinstance(when, str):
        return when
    return datetime.fromisoformat(f"2027-{when}" if when[2] == "-" else when).replace(tzinfo=UTC)


def text(instant):
    """The shortest form that `day` reads."""
    return instant and f"{instant:%F %T}".removeprefix("2027-").removesuffix(":00").removesuffix(
        " 00:00"
    )


def eur(amount):
    return Money(Decimal(amount), "EUR")


def offer(key, price=None, credits=None, term="P1M", policy=None, **fields):
    """A plan. `credits` is a quantity or a whole limit, and the other fields are the catalog's."""
    if price:
        fields["price"] = {"amount": price, "currency": fields.pop("currency", "EUR")}
    if credits:
        limit = credits if isinstance(credits, dict) else {"quantity": credits}
        fields["limits"] = {"credits": limit}
    plan = Plan(name=key, model="cloud", policy=key, term=term, **fields)
    rules = Policy(**policy or {}).model_dump_json()
    return Offer(key, plan.model_dump_json(), uuid5(NAMESPACE_OID, rules), rules)


PLANS = {
    "pro": {"price": 29, "credits": 100},
    "team": {"price": 99, "credits": 1000},
    "yearly": {"price": 290, "credits": 1200, "term": "P1Y"},
    "free": {},
    "pass": {"price": 5, "policy": {"auto_renew": False}},
}
_OFFERS = {key: offer(key, **fields) for key, fields in PLANS.items()}


class Billing:
    """It pays, unless it is told otherwise. A key that is paid or declined keeps its answer."""

    def __init__(self):
        self.usually, self.calls, self.answers = PAID, [], {}
        self._next = []

    def will(self, *answers):
        """The next answers, ahead of the usual one."""
        self._next += answers

    def answer(self, bill):
        self.calls.append(bill)
        last = self.answers.get(bill.idempotency_key)
        if isinstance(last, Paid) or getattr(last, "kind", None) is FailureKind.DECLINE:
            return last
        unscripted = Withdrawn() if bill.withdraw else self.usually
        self.answers[bill.idempotency_key] = self._next.pop(0) if self._next else unscripted
        return self.answers[bill.idempotency_key]


class Customer:
    def __init__(
        self, plan="pro", starts="02-01", *, now=None, policy=None, plans=(), offered=None, **grant
    ):
        """`policy` is that of its plan, and `plans` are offers to add to the catalog."""
        self.now, self.billing = day(now or starts), Billing()
        self.gateway, self.braked = GatewayKind.ENDPOINT, False
        self.records, self.events, self.warnings = [], [], []
        self.offers = _OFFERS | {each.plan_key: each for each in plans}
        if policy:
            self.offers[plan] = offer(plan, **PLANS[plan] | {"policy": policy})
        request = Grant(plan, "cus-1", starts_at=day(starts), **grant)
        first = first_period(request, self.offers[plan].plan.term, self.now)
        self.subscription = commands.grant(
            self.offers[plan], request, first, OPERATOR, self.now, offered or {}
        )
        self.save()

    # Time, and the worker.

    def at(self, when):
        """Time passes, and no worker runs."""
        assert day(when) >= self.now, "The clock cannot go back."
        self.now = day(when)
        timeline.advance(self.subscription, self.now)
        return self.save()

    def run(self, until=None):
        """Time passes, and a worker makes each attempt when it is due."""
        until = day(until) or self.now
        for _ in range(2000):
            coming = [self.entitlement.wake_at, *(each.run_at for each in self._runnable())]
            due = min(filter(None, coming), default=None)
            if due is None or due > until:
                return self.at(until)
            self.at(max(due, self.now))
            if ready := [each for each in self._runnable() if each.is_due(self.now)]:
                self.attempt(ready[0])
        raise AssertionError("The worker never comes to rest.")

    def _runnable(self):
        operations = (job.operation for job in self.subscription.jobs)
        return [each for each in operations if not (each.held or (self.braked and each.priced))]

    def attempt(self, operation=None):
        step = self.begin(operation)
        while isinstance(step, Claim):
            step = self.settle(step, step.bill and self.billing.answer(step.bill))
        return step

    def begin(self, operation=None):
        """The renewal, unless another operation is named."""
        step = renewal.begin(self.subscription, (operation or self.operation).id, self.moment)
        self.save()
        return step

    def settle(self, claim, answer):
        step = renewal.settle(self.subscription, claim, answer, self.moment)
        self.save()
        return step

    @property
    def moment(self):
        return Moment(self.now, self.now + LEASE, self.gateway, luck=1, braked=self.braked)

    def save(self):
        """As a transaction ends, and the next one loads the subscription."""
        subscription = self.subscription
        timeline.conclude(subscription, self.now)
        for event in subscription.events:
            row = event_row(subscription, event, len(self.events) + 1, self.now)
            self.events.append(json.loads(row["body"]))
        self.records += subscription.added
        self.warnings = subscription.warnings
        subscription.added, subscription.events, subscription.warnings = [], [], []
        paid_until = self.entitlement.ends_at
        subscription.lapses = [
            lapse
            for lapse in subscription.lapses
            if lapse.ends_at is None or (lapse.returned_at and lapse.returned_at > paid_until)
        ]
        return self

    # Commands.

    def do(self, command, cause=OPERATOR, **arguments):
        """Run one of `domain.commands`. Returns what that returns."""
        result = command(self.subscription, cause=cause, now=self.now, **arguments)
        self.save()
        return result

    def change(self, plan=None, seats=None, price=None, *, now=False, cause=OPERATOR):
        wanted = TermsChange(plan, seats, None if price is None else eur(price), now)
        return self.do(commands.change_terms, cause, wanted=wanted, offers=self.offers)

    def upgrade(self, plan=None, seats=None, price=None, *, paid=None):
        """Returns its operation, for `run` to bill. `paid` is what a checkout has taken."""
        wanted = UpgradeTo(plan, seats, None if price is None else eur(price))
        receipt = None if paid is None else Receipt("checkout-1", Decimal(paid))
        return self.do(commands.upgrade, wanted=wanted, offers=self.offers, receipt=receipt)

    def quote(self, plan=None, seats=None, price=None):
        wanted = UpgradeTo(plan, seats, None if price is None else eur(price))
        quoted = commands.quote_upgrade(self.subscription, self.now, wanted, self.offers)
        self.save()
        return quoted

    def record_payment(self, reference="transfer-1", operation=None):
        self.do(commands.record_payment, operation=operation or self.operation, reference=reference)
        return self

    def retry(self, starts=None, **options):
        self.do(commands.retry, operation=self.operation, starts_at=day(starts), **options)

    def renew(self, starts=None):
        return self.do(commands.renew_manually, starts_at=day(starts))

    def consume(self, quantity):
        return self.do(commands.consume, key="credits", quantity=Decimal(quantity))

    def apply(self, *offers):
        """The catalog changes."""
        self.offers |= {each.plan_key: each for each in offers}
        self.subscription.offer = self.offers[self.entitlement.coming_terms.plan_key]

    # What has come of it.

    @property
    def entitlement(self):
        return self.subscription.entitlement

    @property
    def operation(self):
        return self.subscription.operation

    @property
    def state(self):
        return self.subscription.effective_state(self.now)

    @property
    def ends(self):
        return text(self.entitlement.ends_at)

    @property
    def next_attempt(self):
        return text(self.subscription.next_attempt_at)

    @property
    def credits(self):
        return self.subscription.balances["credits"].balance

    @property
    def asked(self):
        """(start, end, amount) of each key that billing has seen."""
        return list(self._bills().values())

    @property
    def paid(self):
        """Those of them that it has charged."""
        answers = self.billing.answers
        return [bill for key, bill in self._bills().items() if isinstance(answers[key], Paid)]

    @property
    def warned(self):
        """By the last command."""
        return [warning.code for warning in self.warnings]

    @property
    def told(self):
        """Each event's reason, or else its type."""
        return [event["data"].get("ReasonCode", event["type"]) for event in self.events]

    @property
    def ledger(self):
        return self.all(LedgerEntry)

    def all(self, kind):
        """Its records of one class, oldest first."""
        return [record for record in self.records if isinstance(record, kind)]

    def _bills(self):
        bodies = {bill.idempotency_key: json.loads(bill.body) for bill in self.billing.calls}
        return {
            key: (
                text(datetime.fromisoformat(body["PeriodStartsAtUtc"])),
                text(datetime.fromisoformat(body["PeriodEndsAtUtc"])),
                Decimal(body["Amount"]),
            )
            for key, body in bodies.items()
        }


def declined(answer=DECLINED, until="03-01", **options):
    """A customer whose every bill until then was declined, with a new billing that pays."""
    customer = Customer(**options)
    customer.billing.usually = answer
    customer.run(until)
    customer.billing = Billing()
    return customer


def unanswered(answer=TIMEOUT, gateway=GatewayKind.ENDPOINT, **options):
    """A customer on 1 March, whose bill may or may not have been charged."""
    customer = Customer(**options)
    customer.gateway = gateway
    customer.billing.will(answer)
    return customer.run("03-01")


@contextmanager
def refused(kind, code, field=None, saying="", *, message=None):
    """`kind` decides the HTTP status, `saying` is part of the message, and `message` all of it."""
    with pytest.raises(kind) as raised:
        yield
    assert (raised.value.code, raised.value.field) == (code, field)
    assert saying in raised.value.message
    assert message in (None, raised.value.message)
