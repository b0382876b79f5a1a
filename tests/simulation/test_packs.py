"""Random stories in which packs are bought all along, held against billing's own book."""

import json
import random
from collections import Counter
from contextlib import suppress
from decimal import Decimal

from domain import commands
from domain.catalog.plans import Pack
from domain.commands.buy import Buy
from domain.errors import Refusal
from tests.simulation.billing import Book
from tests.simulation.play import Play
from tests.simulation.search import random_story
from tests.simulation.steps import STEPS, Date
from tests.simulation.world import BILLING, attempt

_SMALL = {"name": "Small", "limit": "credits", "quantity": 500, "prices": {"USD": 8}}
PACKS = {
    key: Pack(**_SMALL, price={"amount": amount, "currency": "EUR"}, lasts=lasts)
    for key, amount, lasts in (("lasting", 8, None), ("monthly", 8, "P1M"), ("tiny", "0.10", None))
}
# The other episodes compare copies of a story, by laws that know no packs.
_EPISODES = ("wait", "wait_until_due", "attempt", "attempt_when_due", "freeze")


class WithPacks(Play):
    def __init__(self, seed):
        story = random_story(seed)
        kept = [s for s in story[3:] if s[0] in _EPISODES or not STEPS[s[0]].is_episode]
        super().__init__(story[:3] + kept)
        self.random, self.book, self.bought = random.Random(seed), Book(), []
        other_book = self.system.book_for
        self.system.book_for = lambda it: self.book if it.pack else other_book(it)

    def step(self, name, **arguments):
        dated = {k: v.on(self.seen) if isinstance(v, Date) else v for k, v in arguments.items()}
        report = self.system.perform(name, **dated)
        if name == "bank_decides":
            self.book.decide_pending(**arguments)
        self.seen = self.system.look()
        self._check()
        if name not in ("begin", "settle") and self.random.random() < 0.3:
            with suppress(Refusal):
                self._buy()
        return report

    def _buy(self):
        before, wanted = self.system.read(), Buy(self.random.choice(list(PACKS)))
        self.bought.append(self.system.command(commands.buy, wanted, PACKS).id)
        self.seen, after = self.system.look(), self.system.stored
        assert (after.entitlement.terms, after.expiry()) == (
            before.entitlement.terms,
            before.expiry(),
        )
        if self.random.random() < 0.7:
            attempt(self, self.random.choice(BILLING))

    def _check(self):
        bills = [(json.loads(each.body), each.state) for each in self.book.values()]
        charged = Counter(bill["RenewalOperationId"] for bill, state in bills if state == "paid")
        free = {it.operation.id for it in self.system.paid.values() if not it.charge.amount}
        stored = self.system.stored
        for id in self.bought:
            given = self.credits_of(id)
            assert charged[str(id)] <= 1 and given in (0, 500)
            if id == stored.entitlement.pack_id:
                assert not given
            elif charged[str(id)] or id in free:
                assert given
            else:  # Only one that was wholly carried at once comes without a charge.
                assert not given or str(id) not in {bill["RenewalOperationId"] for bill, _ in bills}
        held = [
            job
            for job in stored.jobs
            if job.unanswered_charge and job.statement.carried and stored.pack
        ]
        assert len(held) <= 1

    def credits_of(self, id):
        entries = (each for each in self.system.ledger if each.operation_id == id)
        return sum((each.quantity for each in entries), Decimal(0))


def test_a_pack_gives_its_credits_exactly_when_billing_has_charged_it_once():
    plays = [WithPacks(seed).run() for seed in range(400)]
    outcomes = Counter(play.credits_of(id) for play in plays for id in play.bought)
    assert outcomes[500] > 50
    assert outcomes[0] > 50
