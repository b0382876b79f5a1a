"""Random stories in a model with a `fallback`. The laws assume an expiry, so it has its own."""

from collections import Counter

from tests.simulation.play import Play
from tests.simulation.search import random_story
from tests.simulation.steps import STEPS, Date

# The other episodes compare copies of a story, by the laws.
_EPISODES = ("wait", "wait_until_due", "attempt", "attempt_when_due", "freeze")


class Falling(Play):
    def __init__(self, story):
        kept = [s for s in story[3:] if s[0] in _EPISODES or not STEPS[s[0]].is_episode]
        super().__init__(story[:3] + kept)
        self.system.stored.fallback = self.system.offers["free"]
        self.falls = 0

    def step(self, name, **arguments):
        dated = {k: v.on(self.seen) if isinstance(v, Date) else v for k, v in arguments.items()}
        paid_until = self.system.stored.entitlement.ends_at
        report = self.system.perform(name, **dated)
        if not report.refusal:
            self.seen = self.system.look()
        if report.saved:
            self._check_the_ledger()
        if report.told("entitlement.fell_back") and name in ("scan", "begin", "settle"):
            self.falls += 1
            self._check_the_fall(paid_until)
        return report

    def _check_the_ledger(self):
        sums = Counter()
        for entry in self.system.ledger:
            sums[entry.limit_key] += entry.quantity
        for key, limit in self.system.stored.balances.items():
            assert 0 <= limit.balance == sums[key]

    def _check_the_fall(self, paid_until):
        stored = self.system.stored
        entitlement = stored.entitlement
        assert (entitlement.plan_key, entitlement.seats) == ("free", 1)
        assert stored.has_access(self.system.now)
        assert entitlement.debt is entitlement.dunning is stored.bill is None
        assert all(each.amount < 0 for each in entitlement.carried or ())
        assert paid_until <= stored.period.starts_at <= entitlement.fall.at
        assert not any(job.unanswered_charge for job in stored.jobs)


def test_a_fall_leaves_access_and_no_bill():
    assert sum(Falling(random_story(seed)).run().falls for seed in range(100)) > 10
