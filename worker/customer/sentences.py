"""What a customer is told on their page. Dates are in their own time zone."""

from dataclasses import dataclass
from datetime import datetime

from domain.calendar import find_zone
from domain.commands.self_service import Choice, Wait, is_declined
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription
from domain.reports.forecast import Expected, next_renewal
from tasks.commands.self_service import Option


@dataclass(frozen=True, slots=True)
class Sentences:
    subscription: Subscription  # Brought up to `now`.
    now: datetime

    def what_happens_next(self) -> str:
        subscription, entitlement = self.subscription, self.subscription.entitlement
        expected = next_renewal(subscription, self.now)
        if entitlement.status is EntitlementStatus.REVOKED:
            return "Your subscription has ended, and cannot be renewed here."
        if entitlement.is_suspended:
            return "Your subscription is suspended. Please contact us."
        if subscription.is_paid_ahead and subscription.charge:
            paid = f"Your subscription is paid until {self._day(subscription.charge.ends_at)}"
            return f"{paid}, and ends then." if subscription.is_cancelled else f"{paid}."
        if subscription.payment_is_pending and subscription.open_operation:
            return "Your payment is on its way. You do not need to do anything."
        if entitlement.paused:
            return self._paused(expected)
        if subscription.open_operation is None:
            return self._ending()
        if is_declined(subscription):
            return self._declined(expected)
        if self.is_renewing and expected:
            return f"We are renewing your subscription{_for(expected)}."
        if expected:
            return f"Your subscription renews on {self._day(expected.at)}{_for(expected)}."
        return "Your renewal is delayed on our side. You do not need to do anything."

    @property
    def is_renewing(self) -> bool:
        """A worker is at it, or is about to be."""
        operation, next_at = self.subscription.open_operation, self.subscription.next_attempt_at
        return bool((operation and operation.lease_until) or (next_at and next_at <= self.now))

    def effect_of(self, choice: Choice, option: Option) -> str:
        bill = option.bill
        if choice is Choice.CANCEL:
            if not self.subscription.has_access(self.now):
                return f"Your subscription will not renew.{self._doubt}"
            after = option.after
            ends_at = after.entitlement.ends_at
            if after.is_paid_ahead and after.charge:
                ends_at = after.charge.ends_at
            when = f"on {self._day(ends_at)}" if ends_at > self.now else "at once"
            return f"Your subscription will not renew, and your access ends {when}.{self._doubt}"
        if bill is None or bill.at > self.now:
            return f"It then renews on {self._day(bill.at)}{_for(bill)}." if bill else ""
        if self.subscription.entitlement.status is EntitlementStatus.EXPIRED:
            cost = f"{option.cost}, charged now" if option.cost else "nothing"
            return f"Coming back costs {cost}."
        return f"This charges {option.cost} now." if option.cost else ""

    def why_not_yet(self, wait: Wait) -> str:
        if wait.until is None:
            return "This payment cannot be tried again here. Please contact us."
        return f"You can try the payment again after {self._time(wait.until)}."

    def try_was_declined(self, tried_at: datetime) -> str:
        return f"You tried again at {self._time(tried_at)}, and the payment was declined."

    @property
    def _doubt(self) -> str:
        is_under_way = self.subscription.unanswered_charge is not None
        return " A payment under way may still be taken." if is_under_way else ""

    def _paused(self, expected: Expected | None) -> str:
        ends_at = self.subscription.entitlement.ends_at
        state = f"pauses on {self._day(ends_at)}" if ends_at > self.now else "is paused"
        then = f", and renews on {self._day(expected.at)}{_for(expected)}" if expected else ""
        return f"Your subscription {state}{then}."

    def _ending(self) -> str:
        subscription, doubt = self.subscription, self._doubt
        if subscription.entitlement.status is EntitlementStatus.EXPIRED:
            return f"Your subscription has ended.{doubt}"
        why = "is cancelled" if subscription.is_cancelled else "does not renew"
        ends = self._day(subscription.entitlement.ends_at)
        return f"Your subscription {why}, and your access ends on {ends}.{doubt}"

    def _declined(self, expected: Expected | None) -> str:
        charge, entitlement = self.subscription.charge, self.subscription.entitlement
        amount = f" of {charge.amount:,f} {charge.currency}" if charge else ""
        failed = f"Your payment{amount} did not go through"
        if entitlement.status is EntitlementStatus.EXPIRED or entitlement.grace_ends_at is None:
            return f"{failed}, so your subscription has ended."
        again = f" We will try again on {self._day(expected.at)}." if expected else ""
        ends = self._day(max(entitlement.grace_ends_at, self.now))
        return f"{failed}.{again} If it stays unpaid, your access ends on {ends}."

    def _time(self, instant: datetime) -> str:
        local = instant.astimezone(find_zone(self.subscription.entitlement.time_zone))
        return f"{local:%H:%M %Z} on {self._day(local)}"

    def _day(self, instant: datetime) -> str:
        local = instant.astimezone(find_zone(self.subscription.entitlement.time_zone))
        return f"{local.day} {local:%B %Y}"


def _for(bill: Expected) -> str:
    return f" for {bill.amount:,f} {bill.currency}" if bill.amount else " at no charge"
