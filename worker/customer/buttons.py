"""What each button on a customer's page is called, and what it says that it will do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import assert_never

from domain.commands.self_service import Choice
from domain.model.states import EntitlementStatus
from tasks.commands.self_service import Option
from tasks.language.formats import clock_time, money
from tasks.language.words import _
from worker.customer.sentences import Sentences, extras, paragraph


@dataclass(frozen=True, slots=True)
class Button:
    page: Sentences
    choice: Choice
    option: Option

    def label(self, names: Mapping[str, str]) -> str:
        subscription = self.page.subscription
        match self.choice:
            case Choice.CANCEL:
                return _("Cancel my subscription")
            case Choice.RESUME:
                return _("Resume my subscription")
            case Choice.GO_BACK:
                assert subscription.entitlement.fall is not None
                plan = names[subscription.entitlement.fall.terms.plan_key]
                return _("Go back to {plan}", plan=plan)
            case Choice.KEEP | Choice.TRY_AGAIN if subscription.must_pay_first:
                return self._way_in()
            case Choice.KEEP:
                return _("Keep my subscription")
            case Choice.TRY_AGAIN:
                return _("Try again")
            case _:
                assert_never(self.choice)

    def effect(self) -> str:
        return paragraph(self._beside_another(), self._effect_alone())

    def why_not_yet(self) -> str:
        """Empty if it can be pressed."""
        wait, zone = self.option.wait, self.page.subscription.entitlement.time_zone
        if wait is None:
            return ""
        if wait.until is None:
            return _("This payment cannot be tried again here. Please contact us.")
        return _(
            "You can try the payment again after {time} on {day}.",
            time=clock_time(wait.until, zone),
            day=self.page.day(wait.until),
        )

    @property
    def _cost(self) -> str:
        cost = self.option.cost
        return money(cost.amount, cost.currency) if cost else ""

    def _way_in(self) -> str:
        subscription, bill = self.page.subscription, self.option.bill
        is_due = self._cost and bill is not None and bill.at <= self.page.now
        is_paid_otherwise = (
            subscription.unanswered_charge or subscription.entitlement.pays_by_invoice
        )
        is_first = subscription.awaits_first_payment
        if not is_due or is_paid_otherwise:
            return _("Start my subscription") if is_first else _("Come back")
        if is_first:
            return _("Pay {amount} and start", amount=self._cost)
        return _("Pay {amount} and come back", amount=self._cost)

    def _beside_another(self) -> str:
        other = self.option.beside
        if other is None:
            return ""
        if other.is_priced and self._cost:
            return _("You already have {plan}, and would pay for both.", plan=other.plan_name)
        return _("You already have {plan}, and would have both.", plan=other.plan_name)

    def _effect_alone(self) -> str:
        subscription, bill, cost = self.page.subscription, self.option.bill, self._cost
        if self.choice is Choice.GO_BACK:
            return self._going_back()
        if self.choice is Choice.CANCEL:
            return paragraph(self._cancelling(), self.page.doubt)
        if self.option.after.is_paid_ahead:
            return Sentences(self.option.after, self.page.now).after_what_is_paid()
        if subscription.invoice:
            return self.page.open_invoice
        if cost and subscription.unanswered_charge:
            return _(
                "This costs {amount}, once: a payment under way counts towards it.", amount=cost
            )
        if bill is None or bill.at > self.page.now:
            return self.page.then_renews(bill) if bill else ""
        if cost and subscription.entitlement.pays_by_invoice:
            return _("We then invoice you {amount}.", amount=cost)
        has_ended = subscription.entitlement.status is EntitlementStatus.EXPIRED
        if has_ended and not subscription.awaits_first_payment:
            if cost:
                return _("Coming back costs {amount}, charged now.", amount=cost)
            return _("Coming back costs nothing.")
        return _("This charges {amount} now.", amount=cost) if cost else ""

    def _cancelling(self) -> str:
        after, now, falls_back = self.option.after, self.page.now, self.page.falls_back
        if not self.page.subscription.has_access(now):
            return _("Your subscription will not renew.")
        paid = after.charge if after.is_paid_ahead else None
        ends_at = (paid or after.entitlement).ends_at
        on = self.page.day(ends_at)
        # Once it has fallen back, the end that it has is the free period's.
        if falls_back and (after.entitlement.has_fallen_back or ends_at <= now):
            return _("Your subscription will not renew, and you move to the free plan at once.")
        if falls_back:
            return _(
                "Your subscription will not renew, and you move to the free plan on {day}.", day=on
            )
        if ends_at <= now:
            return _("Your subscription will not renew, and your access ends at once.")
        return _("Your subscription will not renew, and your access ends on {day}.", day=on)

    def _going_back(self) -> str:
        job, bill = self.option.after.upgrade, self.option.bill
        upgrade = job.operation.upgrade if job else None
        if self._cost:
            charges = _("This charges {amount} now.", amount=self._cost)
        else:
            charges = _("This charges nothing now.")
        if upgrade and upgrade.starts_at < self.page.now:
            began = self.page.day(upgrade.starts_at)
            period = _("It is for the period that began on {day}.", day=began)
        else:
            period = _("A new period starts.")
        more = ", ".join(extras(bill.seats if bill else 1, upgrade.lines if upgrade else ()))
        return paragraph(charges, period, _("It includes: {items}.", items=more) if more else "")
