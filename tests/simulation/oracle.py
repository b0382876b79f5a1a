"""What the laws make of a story so far. It is told what happened, and calls none of the rules."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from domain.outcomes import Paid, Undecided
from tests.simulation.balances import Balances


@dataclass
class Question:
    """A key that billing was sent and has given no final answer to."""

    key: str
    first_sent_at: datetime
    pending: bool = False


class Oracle:
    def __init__(self, plan, policy, now, paid_until):
        self.plan, self.policy = plan, policy  # The catalog's, today.
        self.now, self.paid_until = now, paid_until
        self.balances = Balances(plan["limits"])
        self.suspended = self.revoked = False
        self.expired = False  # Law 3 says when it must and may be; only a payment undoes it.
        self.question = None
        self.keys_sent, self.keys_paid = set(), set()
        self.grace_ends_at = None
        self.dunned_until = None  # Periods that began by then were late through dunning.
        self.returned_at = None
        self.asked = False  # An operator has named this customer since the last decline.
        self._new_renewal()
        self.renewing = policy["auto_renew"]

    @property
    def buying(self):
        return self.bill or self.plan

    def learn(self, name, arguments, report):
        if report.refusal:
            return
        if meaning := getattr(self, f"_on_{name}", None):
            meaning(arguments, report)
        if report.sent and not self.question:
            self.question = Question(report.sent.idempotency_key, self.now)
            self.keys_sent.add(self.question.key)
            self.bill = self.buying
        if isinstance(report.answer, Undecided):
            self.question.pending = True
        elif isinstance(report.answer, Paid):
            self.keys_paid.add(self.question.key)
        elif report.answer and report.answer.kind == "Decline":
            self._declined(report.answer)
        elif report.failure:
            self.could_not_ask = True
        for period in report.periods:
            self._renewed(period)

    def _new_renewal(self):
        self.renewal_policy = self.policy
        self.bill = self.start = self.retry_at = None
        self.retry_dates = []
        self.could_not_ask = self.in_dunning = False

    def _renewed(self, period):
        self.balances.open_period(self.buying["limits"], period.ends_at)
        if self.grace_ends_at:
            self.dunned_until = min(self.now, self.grace_ends_at)
        self.paid_until, self.grace_ends_at, self.question = period.ends_at, None, None
        self.renewing = self.renewing and self.policy["auto_renew"]
        self._new_renewal()

    def _declined(self, answer):
        question, self.question = self.question, None
        self.asked = self.could_not_ask = False
        self.retry_at = None
        if self.returned_at and self.returned_at > question.first_sent_at:
            self._redraw()
        if self.expired or not self.renewing:
            return
        self.in_dunning = True
        if self.grace_ends_at is None:
            policy, waits = self.renewal_policy, self.renewal_policy["decline_waits"]
            self.grace_ends_at = self.now + timedelta(policy["grace"])
            self.retry_dates = [
                self.now + timedelta(sum(waits[: n + 1])) for n in range(len(waits))
            ]
        coming = [date for date in self.retry_dates if date > self.now]
        if coming and answer.retryable:
            date = max(coming[0], self.now + (answer.retry_after or timedelta(0)))
            self.retry_at = date if date <= self.grace_ends_at else None

    def _redraw(self):
        if self.bill and not self.question:
            self.bill = self.plan

    def _return(self):
        if self.now > self.paid_until:
            self.returned_at = self.now
            if self.start and self.start < self.now:
                self.start = None
            self._redraw()

    def _request(self, start):
        self.asked, self.could_not_ask = True, False
        if self.expired:
            self._return()
        if start:
            self.start, self.returned_at = start, None

    # What each step means, once it has been accepted.

    def _on_change_plan(self, plan, report):
        self.plan = plan

    def _on_change_policy(self, policy, report):
        self.policy = policy

    def _on_retry(self, arguments, report):
        if arguments.get("redraw"):
            self._redraw()
        self._request(report.start)

    def _on_renew(self, arguments, report):
        self.renewing = True
        if not self.question:
            self._new_renewal()
        self._request(None if self.question else report.start)

    def _on_cancel(self, arguments, report):
        self.renewing = self.asked = False

    def _on_suspend(self, arguments, report):
        self.suspended = True

    def _on_resume(self, arguments, report):
        self.suspended = False
        self._return()
        if report.start:
            self._request(report.start)

    def _on_revoke(self, arguments, report):
        self.revoked, self.renewing = True, False

    def _on_consume(self, arguments, report):
        self.balances.change(arguments["key"], -arguments["quantity"], self.now, self.paid_until)

    def _on_adjust(self, arguments, report):
        self.balances.change(arguments["key"], arguments["quantity"], self.now, self.paid_until)

    def _on_reverse(self, arguments, report):
        entry = report.entries[-1]
        self.balances.change(entry.limit_key, entry.quantity, self.now, self.paid_until)
