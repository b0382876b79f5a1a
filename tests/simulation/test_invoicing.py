"""Random stories of a customer who pays by invoice. The laws assume billing, so it has its own."""

from dataclasses import replace
from decimal import Decimal

from domain import commands
from domain.commands.update import Details
from tests.simulation.play import Play
from tests.simulation.search import random_story
from tests.simulation.steps import STEPS, Date

# The other episodes compare copies of a story, by the laws.
_EPISODES = ("wait", "wait_until_due", "attempt", "attempt_when_due", "freeze")


class Invoicing(Play):
    def __init__(self, story):
        kept = [s for s in story[3:] if s[0] in _EPISODES or not STEPS[s[0]].is_episode]
        super().__init__(story[:3] + kept)
        offer = self.system.offers["pro"]
        policy = offer.policy.model_copy(update={"pending_grace": offer.policy.grace * 6})
        self.system.offers["pro"] = replace(offer, policy_document=policy.model_dump_json())
        self.system.perform("scan")
        self.system.command(commands.update, Details(pays_by_invoice=True))
        self.invoices, self.paid = {}, 0

    def step(self, name, **arguments):
        dated = {k: v.on(self.seen) if isinstance(v, Date) else v for k, v in arguments.items()}
        was_open = self.system.stored.invoice
        if was_open and name in ("retry", "bank_decides"):  # Neither has anything to do.
            name, dated = "record_payment", {}
        report = self.system.perform(name, **dated)
        if not report.refusal:
            self.seen = self.system.look()
        self._check_what_was_told(report)
        if was_open and name == "record_payment":
            self._check_the_payment(was_open, report)
        stored = self.system.stored
        assert stored.entitlement.dunning is None
        assert not any(worker.claim.bill for worker in self.system.workers)
        if stored.invoice:
            assert stored.statement.status == "Pending"
            assert not stored.operation.is_due(self.system.now)
            assert stored.expiry() or not stored.has_access(self.system.now)
        return report

    def _check_what_was_told(self, report):
        for event in report.events:
            if event["type"] == "renewal.invoiced":
                invoice = event["data"]
                assert self.invoices.setdefault(invoice["IdempotencyKey"], invoice) is invoice
                assert invoice["DueAtUtc"]

    def _check_the_payment(self, charge, report):
        self.paid += 1
        assert report.refusal is None
        assert Decimal(self.invoices[charge.idempotency_key]["Amount"]) == charge.amount
        if charge.starts_at <= self.system.now:
            period = report.periods[0]
            assert (period.starts_at, period.ends_at) == (charge.starts_at, charge.ends_at)


def test_billing_is_never_asked_and_each_payment_buys_what_was_invoiced():
    assert sum(Invoicing(random_story(seed)).run().paid for seed in range(100)) > 50
