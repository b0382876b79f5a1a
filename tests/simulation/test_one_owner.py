"""Random stories of an owner who signs up again as soon as an exclusive model allows it.

The guard can refuse only commands. So time, workers and billing's answers must never bring the
first subscription back beside the second (law 15).
"""

from collections import Counter

from domain.renewal.siblings import is_live
from tests.simulation.play import Play
from tests.simulation.search import random_story
from tests.simulation.steps import STEPS, Date
from tests.simulation.system import System

# The other episodes compare copies of a story, by the laws.
_EPISODES = ("wait", "wait_until_due", "attempt", "attempt_when_due", "freeze")
_CANNOT_BE_REFUSED = ("tick", "scan", "begin", "begin_raises", "settle", "settle_raises")


class Owner(Play):
    def __init__(self, story):
        kept = [s for s in story[3:] if s[0] in _EPISODES or not STEPS[s[0]].is_episode]
        super().__init__(story[:3] + kept)
        self.signing_up = [arguments for _, arguments in story[:3]]
        self.second = None
        self.counts = Counter()

    def step(self, name, **arguments):
        dated = {k: v.on(self.seen) if isinstance(v, Date) else v for k, v in arguments.items()}
        before = self.system.fork()
        report = self.system.perform(name, **dated)
        if report.refusal:
            return report
        first = self.system.read()
        if self.second is None:
            if not is_live(first):
                self.second = System(*self.signing_up, now=self.system.now)
                self.counts["sign-ups"] += 1
        elif is_live(first):
            assert name not in _CANNOT_BE_REFUSED or not self._second_is_live()
            if self._second_is_live():
                self.system = before
                self.counts["refusals"] += 1
                return report
            self.second = None
        else:
            assert not first.has_access(self.system.now)
            assert report.recorded or len(self.system.book) == len(before.book)
        self.seen = self.system.look()
        return report

    def _second_is_live(self):
        self.second.now = self.system.now
        return is_live(self.second.read())


def test_only_a_command_that_can_be_refused_brings_back_an_ended_subscription():
    counts = sum((Owner(random_story(seed)).run().counts for seed in range(200)), Counter())
    assert counts["sign-ups"] > 20
    assert counts["refusals"] > 10
