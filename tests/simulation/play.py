"""Play a story, and check the laws at every step.

The scan comes whenever it is due. A twin takes the same steps and is scanned only to send
notice of a higher price (law 4).
"""

from copy import copy
from datetime import timedelta

from domain.pricing.purchases import purchase_of
from tests.simulation import laws
from tests.simulation.history import History, Scene, quote
from tests.simulation.laws import (  # noqa: F401 (importing a law puts it in force)
    access,
    answers,
    bills,
    credits,
    notices,
    payments,
    periods,
    promises,
    require,
    twins,
    undo,
    upgrades,
)
from tests.simulation.prices import is_a_notice, list_price
from tests.simulation.steps import STEPS, Date
from tests.simulation.system import System

# So that a return is later than the bill it follows, as it is on a real clock.
_TAKE_A_MINUTE = ("retry", "renew", "resume", "uncancel", "cancel", "record_payment")


class Play:
    def __init__(self, story):
        (_, plan), (_, policy), (_, grant), *self.story = story
        self.system = System(plan, policy, grant)
        self.unscanned = self.system.fork()
        self.seen = self.system.look()
        self.first_offer = self.system.offers["pro"]
        self.history = History(self.seen, self.system.report, list_price(self.first_offer))
        self.label = ""
        self.scenes = []  # With their labels, and those of every fork.

    def run(self):
        for name, arguments in self.story:
            if name in _TAKE_A_MINUTE:
                self.wait_until(self.seen.now + timedelta(minutes=1))
            if STEPS[name].is_episode:
                STEPS[name].run(self, **arguments)
            else:
                self.step(name, **arguments)
        return self

    def fork(self, label):
        """A copy of the story so far, in which the laws are checked too."""
        other = copy(self)
        other.system, other.history = self.system.fork(), self.history.fork()
        other.label, other.unscanned = label, None
        return other

    @property
    def catalog_has_changed(self):
        return self.system.offers["pro"] != self.first_offer

    def wait_until(self, instant):
        while (wake_at := self.system.stored.entitlement.wake_at) and wake_at <= instant:
            self.step("tick", to=wake_at)
            self.step("scan")
        if instant > self.seen.now:
            self.step("tick", to=instant)

    def step(self, name, **arguments):
        system, before, keys = self.system, self.seen, len(self.system.book)
        arguments = {
            key: value.on(before) if isinstance(value, Date) else value
            for key, value in arguments.items()
        }
        report = system.perform(name, **arguments)
        self.seen = before if report.refusal else system.look()
        if report.recorded and before.state == "Expired":
            before = self._as_after_a_retry(before, report.recorded)
        new_bill = system.book.newest if len(system.book) > keys else None
        world = (system.book, system.offers, system.braked, system.stored.entitlement.wake_at)
        scene = Scene(
            name, arguments, report, before, self.seen, *world, new_bill, system.upgrade_book
        )
        self.scenes.append((self.label, scene))
        for law in laws.OF_THE_STEP:
            law(scene, self.history)
        self.history.note(scene)
        for law in laws.OF_THE_STATE:
            law(scene, self.history)
        gave_notice = any(is_a_notice(data, self.seen) for data in report.told("renewal.upcoming"))
        if self.unscanned and (name != "scan" or gave_notice):
            self._compare_with_unscanned(scene)
        return report

    def _as_after_a_retry(self, before, recorded):
        """Recording a payment is also the request to return, which puts a bill on today's terms."""
        terms = before.coming_terms
        todays = purchase_of(terms, self.system.offers[terms.plan_key].plan)
        if recorded != todays:
            return before
        self.history.quotes.append(quote(todays))
        return before._replace(purchase=todays)

    def _compare_with_unscanned(self, scene):
        twin = self.unscanned
        report = twin.perform(scene.name, **scene.arguments)
        require(report.refusal == scene.report.refusal, "law 4", "a scan changed an answer")
        if report.saved:
            twins.require_same(scene.after, twin.look(), "law 4")
            is_same = _newest(twin) == _newest(self.system)
            require(is_same, "law 4", "a scan changed the ledger or the bills")


def _newest(system):
    entries = [(each.operation, each.occurred_at, each.quantity) for each in system.ledger[-4:]]
    return len(system.ledger), entries, system.book.newest, system.upgrade_book.newest
