"""One customer's story, with both checks made after every step."""

from copy import copy
from datetime import UTC, datetime
from typing import NamedTuple

from tests.simulation import commands  # noqa: F401 (importing a step makes it known)
from tests.simulation.billing import Entry
from tests.simulation.catalog import GRANT, usual
from tests.simulation.fairness import price_list
from tests.simulation.fairness.account import Account
from tests.simulation.fairness.word import Word
from tests.simulation.seen import Report, Seen
from tests.simulation.steps import Date
from tests.simulation.system import System

_SIGNED_UP_AT = datetime(2027, 4, 1, tzinfo=UTC)
_NOBODYS_COMMANDS = ("tick", "scan", "begin", "settle", "bank_decides", "resolve")


class Moment(NamedTuple):
    """One step that was not refused, and what was seen around it."""

    name: str
    report: Report
    before: Seen
    after: Seen
    new_bill: Entry | None
    new_upgrade_bill: Entry | None
    upgrade_was_charged: bool  # Only now, and not by a payment that was under way.
    was_paid: list  # The keys of the payments that we learned of.
    payment: Entry | None  # The one that a refund is of.

    @property
    def is_a_command(self):
        return self.name not in _NOBODYS_COMMANDS


class Customer:
    def __init__(self, **grant):
        plan, policy = price_list.plan("pro"), price_list.SHOP_POLICY
        self.system = System(plan, policy, usual(GRANT) | grant, _SIGNED_UP_AT)
        self.system.offers = dict(price_list.OFFERS)
        self.seen = self.system.look()
        self.account, self.word = Account(), Word()
        self.moments = ()

    def fork(self):
        other = copy(self)
        other.system = self.system.fork()
        other.account, other.word = copy(self.account), copy(self.word)
        return other

    def wait_until(self, instant):
        """No worker runs meanwhile, as under the brake."""
        while (wake_at := self.system.stored.entitlement.wake_at) and wake_at <= instant:
            self.step("tick", to=wake_at)
            self.step("scan")
        if instant > self.seen.now:
            self.step("tick", to=instant)

    def step(self, name, **arguments):
        system, before = self.system, self.seen
        bills, upgrades, paid = len(system.book), dict(system.upgrade_book), set(system.paid)
        arguments = {
            key: value.on(before) if isinstance(value, Date) else value
            for key, value in arguments.items()
        }
        report = system.perform(name, **arguments)
        if report.refusal:
            return report
        self.seen, key = system.look(), report.refunded_key
        moment = Moment(
            name,
            report,
            before,
            self.seen,
            system.book.newest if len(system.book) > bills else None,
            system.upgrade_book.newest if len(system.upgrade_book) > len(upgrades) else None,
            any(not old.state and system.upgrade_book[at].state for at, old in upgrades.items()),
            [each for each in system.paid if each not in paid],
            system.book.get(key) or system.upgrade_book.get(key),
        )
        self.moments += (moment,)
        self.word.note(moment, system)
        self.account.note(moment)
        self.account.check(system, self.seen)
        return report
