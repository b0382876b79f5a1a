"""Random stories with a discount, held against a count and sums of their own."""

from collections import Counter
from decimal import ROUND_FLOOR, Decimal

import pytest

from domain import commands
from domain.catalog.plans import Discount
from domain.catalog.terms import Picks
from domain.commands.change import TermsChange
from tests.simulation.play import Play
from tests.simulation.search import random_story
from tests.simulation.steps import STEPS, Date

PERIODS, PLANS = 3, ("pro", "team")
# The other episodes compare copies of a story, by laws that know only full prices.
_EPISODES = ("wait", "wait_until_due", "attempt", "attempt_when_due", "freeze")


class Discounted(Play):
    def __init__(self, story, percent):
        kept = [s for s in story[3:] if s[0] in _EPISODES or not STEPS[s[0]].is_episode]
        super().__init__(story[:3] + kept)
        self.percent, self.term = percent, self.first_offer.plan.term
        self.lowered, self.may_have_ended, self.counts = set(), False, Counter()
        offered = {"launch": Discount(name="Launch", percent=percent, periods=PERIODS, plans=PLANS)}
        wanted = TermsChange(picks=Picks(discount="launch"))
        self.system.command(commands.change_terms, wanted, self.system.offers, offered)
        self.seen = self.system.look()

    def step(self, name, **arguments):
        dated = {k: v.on(self.seen) if isinstance(v, Date) else v for k, v in arguments.items()}
        report = self.system.perform(name, **dated)
        if report.refusal:
            return report
        stored = self.system.stored
        for period in report.periods:
            self._check(period)
        self.lowered = {each for each in self.lowered if each <= stored.entitlement.period_number}
        self.may_have_ended |= stored.entitlement.plan_key not in PLANS or stored.term != self.term
        if held := stored.entitlement.discount:
            assert held.periods_left == PERIODS - len(self.lowered)
        else:
            assert self.may_have_ended or len(self.lowered) == PERIODS
        self.seen = self.system.look()
        assert all(bill.price.amount > 0 for bill in self.system.book.values() if bill.state)
        return report

    def _check(self, period):
        full = sum(line.amount for line in period.sold_lines if line.kind != "discount")
        if not full:
            return
        is_due = period.plan_key in PLANS and period.term == self.term
        is_due = is_due and len(self.lowered) < PERIODS
        if period.amount == full:
            assert self.may_have_ended or not is_due
            self.counts["full"] += 1
            return
        rest = (full * (100 - self.percent) / 100).quantize(Decimal("0.01"), ROUND_FLOOR)
        assert is_due and period.amount == rest
        self.lowered.add(period.number)
        self.counts["lowered"] += 1


@pytest.mark.parametrize("percent", [Decimal("33.3"), 100])
def test_a_discount_lowers_its_periods_and_no_others(percent):
    plays = (Discounted(random_story(seed), percent).run() for seed in range(200))
    counts = sum((play.counts for play in plays), Counter())
    assert counts["lowered"] > 40
    assert counts["full"] > 20
