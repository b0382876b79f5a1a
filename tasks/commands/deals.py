"""What a checkout shows its customer: the bill now, and the one that follows."""

from dataclasses import dataclass
from datetime import datetime
from uuid import UUID

from domain.commands.checkout import Consent, as_if_paid
from domain.model.subscription import ZERO, Cause, Subscription
from domain.pricing.bills import Itemized
from domain.reports.forecast import Expected, next_renewal


@dataclass(frozen=True, slots=True)
class Deal:
    subscription: Subscription  # As it will be once the bill is paid.
    operation_id: UUID | None  # Of the bill, if there is one now.
    bill: Itemized | None
    next_bill: Expected | None
    basis: str  # All that it rests on, but for the amounts and the time.
    ends_a_trial: bool

    @property
    def currency(self) -> str | None:
        """None if nothing is ever to be paid."""
        if self.bill:
            return self.bill.total.currency
        price = self.subscription.todays_purchase.total
        return price.currency if price else None

    def consent(self, at: datetime) -> Consent:
        due = self.bill.total.amount if self.bill else ZERO
        later = self.next_bill.amount if self.next_bill else ZERO
        return Consent(f"{self.basis} {self.currency}", due, later, at)


def deal_of(subscription: Subscription, standing: str, cause: Cause, now: datetime) -> Deal:
    """Of one that was just granted or upgraded. `standing` says how it was before."""
    first_bill = subscription.renewal if subscription.awaits_first_payment else None
    job = subscription.upgrade or first_bill
    paid = as_if_paid(subscription, job, cause, now) if job else subscription
    trial_ends_at = subscription.entitlement.trial_ends_at
    return Deal(
        paid,
        job.operation.id if job else None,
        subscription.bill_for(job) if job else None,
        next_renewal(paid, now),
        basis=f"{standing} {paid.todays_purchase.term}",
        ends_a_trial=bool(job and trial_ends_at and trial_ends_at > now),
    )
