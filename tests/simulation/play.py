"""Play a story on the system and on a twin that never scans, checking the laws at every step."""

from datetime import timedelta
from decimal import Decimal

from domain.outcomes import Paid
from tests.simulation import laws
from tests.simulation.laws import Scene, require
from tests.simulation.oracle import Oracle
from tests.simulation.system import System

# So that a return is later than the bill it follows, as it is on a real clock.
_TAKE_A_MOMENT = ("retry", "renew", "resume")


class Play:
    def __init__(self, story):
        (_, plan), (_, policy), *self.steps = story
        self.system, self.twin = System(plan, policy), System(plan, policy)
        self.shown = self.system.read()
        self.oracle = Oracle(plan, policy, self.system.now, self.shown.entitlement.ends_at)
        self.scenes = []

    def run(self):
        for name, arguments in self.steps:
            if name in _TAKE_A_MOMENT:
                self._pass_a_minute()
            if name in ("attempt", "run_on_time"):
                getattr(self, name)(**arguments)
            else:
                self._step(name, arguments)
        return self

    def attempt(self, billing):
        """A worker that nothing interrupts."""
        busy = len(self.system.workers)
        reports = [self._step("begin", {"billing": billing})]
        while len(self.system.workers) > busy:
            reports.append(self._step("settle", {"worker": -1, "billing": billing}))
        return reports[-1]

    def run_on_time(self, days):
        """With punctual workers and every bill paid, the run is what the forecast said."""
        if self.shown.operation and self.shown.operation.lease_until:
            return
        until = self.system.now + timedelta(days)
        forecast = [(each.at, each.amount) for each in self.system.forecast(until)]
        renewed = []
        while (due := self.shown.next_attempt_at) and due <= until:
            self._step("wait_until_due", {})
            price = self.oracle.buying["price"] or "0"
            report = self.attempt("pays")
            if report.answer and not isinstance(report.answer, Paid):
                return  # Billing had declined this key before.
            if report.periods:
                renewed.append((self.system.now, Decimal(price.split()[0])))
            elif report.failure:
                break
        require(renewed == forecast, "law 6", "the run differs from the forecast")

    def _pass_a_minute(self):
        self._step("wait", {"hours": 1 / 60})
        self.scenes.pop()  # Checked like any step, but not worth telling.

    def _step(self, name, arguments):
        system, oracle = self.system, self.oracle
        report = system.perform(name, arguments)
        before, self.shown = self.shown, system.read()
        scene = Scene(name, report, oracle, system.book, before, self.shown, system.now)
        self.scenes.append((arguments, scene))
        oracle.now = system.now
        for law in laws.OF_THE_STEP:
            law(scene)
        oracle.learn(name, arguments, report)
        for law in laws.OF_THE_STATE:
            law(scene)
        oracle.expired = scene.state == "Expired"

        if name != "scan":
            refusal = self.twin.perform(name, arguments).refusal
            require(refusal == report.refusal, "law 4", "a scan changed a command's answer")
        same = _summary(system, self.shown) == _summary(self.twin, self.twin.read())
        require(same, "law 4", "a scan changed the result")
        return report


def _summary(system, shown):
    """All that matters of a state, less the ids, which differ between twins."""
    entitlement, ledger = shown.entitlement, system.ledger + shown.added
    return (
        (entitlement.status, entitlement.ends_at, entitlement.grace_ends_at),
        (shown.next_attempt_at, shown.operation and shown.operation.status),
        [limit.balance for limit in shown.balances.values()],
        [(each.price, each.starts_at, each.state) for each in list(system.book.values())[-2:]],
        len(ledger),
        [(each.operation, each.occurred_at, each.quantity) for each in ledger[-3:]],
    )
