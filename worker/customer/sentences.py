"""What a customer is told on their page. Dates are in their own time zone."""

from dataclasses import dataclass
from datetime import datetime
from typing import assert_never

from domain.calendar import find_zone
from domain.commands.self_service import Choice, Wait
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription
from domain.renewal import fallback
from domain.reports.forecast import Expected, next_renewal
from domain.reports.itemizing import addon_names, itemized
from domain.reports.situation import Situation, situation
from tasks.commands.self_service import Option


@dataclass(frozen=True, slots=True)
class Sentences:
    subscription: Subscription  # Brought up to `now`.
    now: datetime

    def what_happens_next(self) -> str:
        expected = next_renewal(self.subscription, self.now)
        ends, doubt = self._day(self.subscription.entitlement.ends_at), self._doubt
        if self.is_going_back:
            return "We are collecting your payment. Your plan changes once it is paid."
        match found := situation(self.subscription):
            case Situation.REVOKED:
                return "Your subscription has ended, and cannot be renewed here."
            case Situation.SUSPENDED:
                return "Your subscription is suspended. Please contact us."
            case Situation.PAID_THEN_CANCELLED:
                return f"{self._paid_ahead()}, and ends then."
            case Situation.PAID_THEN_PAUSED | Situation.PAID_AHEAD:
                return f"{self._paid_ahead()}."
            case Situation.PAUSED if self.subscription.payment_is_pending:
                return self._paused(None) + doubt  # What comes next is a question, not a bill.
            case Situation.PAUSED:
                return self._paused(expected) + doubt
            case Situation.ENDED:
                return f"Your subscription has ended.{doubt}"
            case Situation.CANCELLED:
                return f"Your subscription is cancelled, and {self._access_ends} on {ends}.{doubt}"
            case Situation.RUNS_OUT:
                return (
                    f"Your subscription does not renew, and {self._access_ends} on {ends}.{doubt}"
                )
            case Situation.PAYMENT_PENDING if self.subscription.invoice:
                return f"{self._open_invoice} {self._until_it_arrives()}"
            case Situation.PAYMENT_PENDING:
                return f"Your payment is on its way. {self._until_it_arrives()}"
            case Situation.DECLINED:
                return self._declined(expected)
            case Situation.FAILED | Situation.RENEWS:
                return self._renewal(expected)
            case _:
                assert_never(found)

    def addons(self) -> list[str]:
        bought = self.subscription.entitlement.bought
        return addon_names(bought.lines) if bought else []

    def lines_of_the_next_bill(self) -> list[str]:
        expected = next_renewal(self.subscription, self.now)
        return itemized(expected.lines, expected.currency) if expected else []

    @property
    def is_renewing(self) -> bool:
        """A worker is at it, or is about to be."""
        operation, next_at = self.subscription.open_operation, self.subscription.next_attempt_at
        return bool((operation and operation.lease_until) or (next_at and next_at <= self.now))

    @property
    def is_going_back(self) -> bool:
        upgrade = self.subscription.upgrade
        is_open = upgrade is not None and upgrade.operation.is_open
        return is_open and self.subscription.entitlement.has_fallen_back

    def effect_of(self, choice: Choice, option: Option) -> str:
        effect, other = self._effect_alone(choice, option), option.beside
        if other is None:
            return effect
        both = "pay for both" if other.is_priced and option.cost else "have both"
        return f"You already have {other.plan_name}, and would {both}. {effect}"

    def _effect_alone(self, choice: Choice, option: Option) -> str:
        bill = option.bill
        if choice is Choice.GO_BACK:
            return self._going_back(option)
        if choice is Choice.CANCEL:
            if not self.subscription.has_access(self.now):
                return f"Your subscription will not renew.{self._doubt}"
            after = option.after
            ends_at = after.entitlement.ends_at
            if after.is_paid_ahead and after.charge:
                ends_at = after.charge.ends_at
            if after.entitlement.has_fallen_back and fallback.plan_ahead(self.subscription):
                ends_at = self.now  # The end that it has now is the free period's.
            when = f"on {self._day(ends_at)}" if ends_at > self.now else "at once"
            return f"Your subscription will not renew, and {self._access_ends} {when}.{self._doubt}"
        if self.subscription.invoice:
            return self._open_invoice
        if option.cost and self.subscription.unanswered_charge:
            return f"This costs {option.cost}, once: a payment under way counts towards it."
        if bill is None or bill.at > self.now:
            return f"It then renews on {self._day(bill.at)}{_for(bill)}." if bill else ""
        if option.cost and self.subscription.entitlement.pays_by_invoice:
            return f"We then invoice you {option.cost}."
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

    def _going_back(self, option: Option) -> str:
        seats = option.bill.seats if option.bill else 1
        for_seats = f" for {seats} seats" if seats > 1 else ""
        charges = f"This charges {option.cost or 'nothing'} now{for_seats}"
        upgrade = option.after.upgrade.operation.upgrade if option.after.upgrade else None
        if upgrade and (addons := addon_names(upgrade.lines)):
            charges += f", with {', '.join(addons)}"
        if upgrade and upgrade.starts_at < self.now:
            return f"{charges}, for the period that began on {self._day(upgrade.starts_at)}."
        return f"{charges}, and starts a new period."

    @property
    def _access_ends(self) -> str:
        falls_back = fallback.plan_ahead(self.subscription) is not None
        return "you move to the free plan" if falls_back else "your access ends"

    @property
    def _open_invoice(self) -> str:
        invoice = self.subscription.invoice
        assert invoice is not None
        amount = f"{invoice.amount:,f} {invoice.currency}"
        return f"Our invoice of {self._day(invoice.created_at)} awaits your payment of {amount}."

    @property
    def _doubt(self) -> str:
        if self.subscription.invoice:
            return f" {self._open_invoice}"
        is_under_way = self.subscription.unanswered_charge is not None
        return " A payment under way may still be taken." if is_under_way else ""

    def _paused(self, expected: Expected | None) -> str:
        ends_at = self.subscription.entitlement.ends_at
        state = f"pauses on {self._day(ends_at)}" if ends_at > self.now else "is paused"
        then = f", and renews on {self._day(expected.at)}{_for(expected)}" if expected else ""
        return f"Your subscription {state}{then}."

    def _until_it_arrives(self) -> str:
        if not self.subscription.has_access(self.now):
            return "You have no access until it arrives."
        if expiry := self.subscription.expiry():
            return f"If it has not arrived by {self._day(expiry)}, your access stops until it does."
        return "You do not need to do anything."

    def _paid_ahead(self) -> str:
        assert self.subscription.charge is not None
        return f"Your subscription is paid until {self._day(self.subscription.charge.ends_at)}"

    def _renewal(self, expected: Expected | None) -> str:
        if expected is None:
            return "Your renewal is delayed on our side. You do not need to do anything."
        if self.is_renewing:
            return f"We are renewing your subscription{_for(expected)}."
        is_invoiced = expected.amount and self.subscription.entitlement.pays_by_invoice
        how = ", by invoice" if is_invoiced else ""
        return f"Your subscription renews on {self._day(expected.at)}{_for(expected)}{how}."

    def _declined(self, expected: Expected | None) -> str:
        charge, entitlement = self.subscription.charge, self.subscription.entitlement
        amount = f" of {charge.amount:,f} {charge.currency}" if charge else ""
        failed = f"Your payment{amount} did not go through"
        if entitlement.status is EntitlementStatus.EXPIRED or entitlement.grace_ends_at is None:
            return f"{failed}, so your subscription has ended."
        again = f" We will try again on {self._day(expected.at)}." if expected else ""
        ends = self._day(max(entitlement.grace_ends_at, self.now))
        return f"{failed}.{again} If it stays unpaid, {self._access_ends} on {ends}."

    def _time(self, instant: datetime) -> str:
        local = instant.astimezone(find_zone(self.subscription.entitlement.time_zone))
        return f"{local:%H:%M %Z} on {self._day(local)}"

    def _day(self, instant: datetime) -> str:
        local = instant.astimezone(find_zone(self.subscription.entitlement.time_zone))
        return f"{local.day} {local:%B %Y}"


def _for(bill: Expected) -> str:
    return f" for {bill.amount:,f} {bill.currency}" if bill.amount else " at no charge"
