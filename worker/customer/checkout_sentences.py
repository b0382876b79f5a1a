"""All that a customer is told in a checkout. Dates are in their own time zone."""

from dataclasses import dataclass

from domain.calendar import find_zone
from domain.commands.checkout import Stalled, WayOn
from domain.errors import Refusal
from domain.model.records import Operation
from domain.model.states import FailureKind
from domain.reports.itemizing import addon_names, itemized
from tasks.commands.deals import Deal

TITLE = "Your order"
LEAVE = "Go back"
CHECK_AGAIN = "Check again"
CHANGED = "The price or your subscription has changed, so nothing was charged. Please check again."
NOT_SAVED = "No payment method was saved, and nothing was charged. Please try again."
CONFIRMING = ("Your payment method is being confirmed", "Your order goes ahead once it is.")
PAYING = (
    "Your payment is on its way",
    "Your order goes ahead once it arrives. You do not need to wait here.",
)
TOO_OLD = ("This order has run out", "Nothing was charged. Please go back and start again.")


def refused(refusal: Refusal) -> tuple[str, str]:
    """The refusal's own message is for the application's developer."""
    advice = {
        "not_an_upgrade": "You have this plan already, or a larger one.",
        "upgrade_open": "Another payment of yours is under way.",
        "renewal_due": "Another payment of yours is still open.",
        "trial_used": "You have had a trial already.",
        "too_many_tries": "There have been too many tries. Please start again.",
    }.get(refusal.code, "Please go back and start again, or contact us.")
    if isinstance(refusal, Stalled):
        advice = {
            WayOn.KEEP: "Your subscription is cancelled. You can keep it on its own page.",
            WayOn.RESUME: "Your subscription is paused. Go back and resume it, or contact us.",
            WayOn.PAY: "Your subscription has an unpaid bill. You can pay it on its own page.",
        }[refusal.way_on]
    return "This order cannot go ahead", f"It has charged nothing. {advice}"


def unpaid(operation: Operation) -> str:
    if operation.failure_code == "authentication_required":
        return (
            "Your bank wants you to confirm this payment, so nothing was charged. "
            "Enter your card again and confirm it, or use another method."
        )
    if operation.failure_kind is FailureKind.DECLINE:
        return "Your payment was declined, so nothing was charged. Please try another method."
    return "We could not take the payment, so nothing was charged. Try again, or contact us."


@dataclass(frozen=True, slots=True)
class Offer:
    deal: Deal
    plan_name: str
    has_method: bool

    def what(self) -> str:
        entitlement = self.deal.subscription.entitlement
        seats = [f"{entitlement.seats} seats"] if entitlement.seats > 1 else []
        addons = addon_names(entitlement.bought.lines) if entitlement.bought else []
        return ", ".join([self.plan_name, *seats, *addons])

    def lines(self) -> list[str]:
        bill = self.deal.bill
        return itemized(bill.lines, bill.total.currency) if bill else []

    def due(self) -> str:
        if bill := self.deal.bill:
            trial = ", and your trial ends" if self.deal.ends_a_trial else ""
            return f"You pay {bill.total.amount:,f} {bill.total.currency} now{trial}."
        return "You pay nothing now."

    def next_bill(self) -> str:
        bill = self.deal.next_bill
        if bill is None:
            return "It does not renew."
        day = bill.at.astimezone(find_zone(self.deal.subscription.entitlement.time_zone))
        cost = f"for {bill.amount:,f} {bill.currency}" if bill.amount else "at no charge"
        return f"It renews on {day.day} {day:%B %Y} {cost}."

    def next_lines(self) -> list[str]:
        bill = self.deal.next_bill
        return itemized(bill.lines, bill.currency) if bill else []

    def button(self) -> str:
        return "Confirm" if self.has_method or not self.deal.currency else "Continue to payment"
