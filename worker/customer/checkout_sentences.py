"""All that a customer is told in a checkout. Dates are in their own time zone."""

from dataclasses import dataclass

from domain.commands.checkout import Stalled, WayOn
from domain.errors import Refusal
from domain.model.records import Operation
from domain.model.states import FailureKind
from tasks.commands.deals import Deal
from tasks.language.formats import day, itemized, money
from tasks.language.words import _
from worker.customer.payment_sentences import why_declined
from worker.customer.sentences import extras, paragraph


def changed() -> str:
    return _(
        "The price or your subscription has changed, so nothing was charged. Please check again."
    )


def not_saved() -> str:
    return _("No payment method was saved, and nothing was charged. Please try again.")


def confirming() -> tuple[str, str]:
    return _("Your payment method is being confirmed"), _("Your order goes ahead once it is.")


def paying() -> tuple[str, str]:
    advice = _("Your order goes ahead once it arrives. You do not need to wait here.")
    return _("Your payment is on its way"), advice


def too_old() -> tuple[str, str]:
    return _("This order has run out"), _("Nothing was charged. Please go back and start again.")


def refused(refusal: Refusal) -> tuple[str, str]:
    """The refusal's own message is for the application's developer."""
    advice = {
        "not_an_upgrade": _("You have this plan already, or a larger one."),
        "upgrade_open": _("Another payment of yours is under way."),
        "renewal_due": _("Another payment of yours is still open."),
        "trial_used": _("You have had a trial already."),
        "too_many_tries": _("There have been too many tries. Please start again."),
    }.get(refusal.code, _("Please go back and start again, or contact us."))
    if isinstance(refusal, Stalled):
        advice = {
            WayOn.KEEP: _("Your subscription is cancelled. You can keep it on its own page."),
            WayOn.RESUME: _("Your subscription is paused. You can resume it on its own page."),
            WayOn.PAY: _("Your subscription has an unpaid bill. You can pay it on its own page."),
        }[refusal.way_on]
    return _("This order cannot go ahead"), paragraph(_("It has charged nothing."), advice)


def card_must_wait() -> str:
    return _(
        "Your payment was declined, and your bank asks us to wait before we try it again. "
        "Please use another payment method."
    )


def unpaid(operation: Operation) -> str:
    if operation.failure_code == "authentication_required":
        return _(
            "Your bank wants you to confirm this payment, so nothing was charged. "
            "Enter your card again and confirm it, or use another method."
        )
    if operation.failure_kind is FailureKind.DECLINE:
        declined = _("Your payment was declined, so nothing was charged.")
        return paragraph(declined, why_declined(operation.failure_code))
    return _("We could not take the payment, so nothing was charged. Try again, or contact us.")


@dataclass(frozen=True, slots=True)
class Offer:
    deal: Deal
    plan_name: str
    has_method: bool

    def what(self) -> str:
        entitlement = self.deal.subscription.entitlement
        lines = entitlement.bought.lines if entitlement.bought else ()
        return ", ".join([self.plan_name, *extras(entitlement.seats, lines)])

    def lines(self) -> list[str]:
        bill = self.deal.bill
        return itemized(bill.lines, bill.total.currency) if bill else []

    def due(self) -> str:
        if self.deal.bill is None:
            return paragraph(_("You pay nothing now."), self._trial())
        amount = money(self.deal.bill.total.amount, self.deal.bill.total.currency)
        if self.deal.ends_a_trial:
            return _("You pay {amount} now, and your trial ends.", amount=amount)
        return _("You pay {amount} now.", amount=amount)

    def next_bill(self) -> str:
        bill = self.deal.next_bill
        if bill is None:
            return _("It does not renew.")
        on = day(bill.at, self.deal.subscription.entitlement.time_zone)
        if bill.amount and bill.currency:
            amount = money(bill.amount, bill.currency)
            return _("It renews on {day} for {amount}.", day=on, amount=amount)
        return _("It renews on {day} at no charge.", day=on)

    def next_lines(self) -> list[str]:
        bill = self.deal.next_bill
        return itemized(bill.lines, bill.currency) if bill else []

    def button(self) -> str:
        is_last_step = self.has_method or not self.deal.currency
        return _("Confirm") if is_last_step else _("Continue to payment")

    def _trial(self) -> str:
        entitlement = self.deal.subscription.entitlement
        if entitlement.trial_ends_at != entitlement.ends_at:
            return ""
        return _("Your trial ends on {day}.", day=day(entitlement.ends_at, entitlement.time_zone))
