"""What a customer's page offers, and carrying out what the customer chose."""

from dataclasses import dataclass
from datetime import datetime

from domain.catalog.terms import Money
from domain.commands import self_service
from domain.commands.self_service import Choice, Wait
from domain.errors import Refusal
from domain.model.records import new_id
from domain.model.states import SourceType
from domain.model.stored import Offer
from domain.model.subscription import SYSTEM_USER, Cause, Subscription
from domain.renewal import timeline
from domain.renewal.siblings import is_live
from domain.reports.forecast import Expected, expected_renewals, next_renewal
from persistence import catalog
from persistence.operating import customer_page
from tasks.runtime.siblings import Sibling, siblings
from tasks.runtime.work import Work


@dataclass(frozen=True, slots=True)
class Option:
    """A choice that applies, and what it would lead to."""

    after: Subscription
    bill: Expected | None
    wait: Wait | None
    beside: Sibling | None = None  # A live one, which it would come back next to.

    @property
    def is_barred(self) -> bool:
        """The model allows no second one. To go back adds none, since the free plan is live."""
        return bool(self.beside and self.beside.is_exclusive and not self.after.upgrade)

    @property
    def cost(self) -> Money | None:
        bill = self.bill
        return Money(bill.amount, bill.currency) if bill and bill.amount and bill.currency else None


def options(work: Work, subscription: Subscription) -> dict[Choice, Option]:
    """Found by trying each choice on a copy, so the page offers only what the rules allow."""
    found, tries = {}, _tries(work, subscription)
    offers = _offers(work, subscription)
    for choice in Choice:
        after = subscription.copy()
        try:
            self_service.carry_out(after, choice, by_the_customer(), work.now, offers)
        except Refusal:
            continue
        timeline.conclude(after, work.now)
        wait = self_service.wait_before(subscription, choice, tries, work.now)
        if choice is Choice.GO_BACK:
            bill = next(expected_renewals(after.copy(), work.now, work.now), None)
        else:
            bill = next_renewal(after, work.now)
        is_a_return = choice is Choice.GO_BACK or not is_live(subscription)
        beside = next(iter(siblings(work.db, after)), None) if is_a_return else None
        found[choice] = Option(after, bill, wait, beside)
    return found


def choose(work: Work, subscription: Subscription, choice: Choice) -> None:
    """Tries are counted under its lock, so requests at once cannot pass the limit."""
    tries, offers = _tries(work, subscription), _offers(work, subscription)
    self_service.choose(subscription, choice, tries, by_the_customer(), work.now, offers)
    work.save()


def by_the_customer() -> Cause:
    reason = "By the customer, on their page."
    return Cause(SYSTEM_USER, SourceType.MANUAL, str(new_id()), reason_text=reason)


def _offers(work: Work, subscription: Subscription) -> dict[str, Offer]:
    return catalog.offers(work.db) if subscription.entitlement.has_fallen_back else {}


def _tries(work: Work, subscription: Subscription) -> list[datetime]:
    since = work.now - self_service.TRIES_MATTER_FOR
    entitlement_id = subscription.entitlement.id
    return customer_page.entry_times(work.db, entitlement_id, self_service.TRY_REASON, since)
