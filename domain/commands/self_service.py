"""What customers may do on their own page: try again, cancel, keep, resume, and go back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import StrEnum

from domain.catalog.terms import Picks
from domain.commands.cancel import cancel_renewals, uncancel
from domain.commands.change import find_offer
from domain.commands.retry import retry
from domain.commands.suspend import resume
from domain.commands.upgrade import UpgradeTo, upgrade
from domain.errors import Conflict
from domain.model.facts import Dunning
from domain.model.states import EntitlementStatus, LedgerOperation
from domain.model.stored import Offer
from domain.model.subscription import Cause, Subscription
from domain.renewal.dunning import earliest_extra_try
from domain.renewal.earlier_choices import cancel_is_at_risk
from domain.renewal.timeline import UNREADABLE

TRY_REASON = "customer_tried"  # Of the ledger entries by which tries are counted.
TRIES_MATTER_FOR = timedelta(days=30)  # The longest span that a card network counts over.
_TRIES_A_DAY = 3


class Choice(StrEnum):
    TRY_AGAIN = "try-again"
    CANCEL = "cancel"
    KEEP = "keep"
    RESUME = "resume"  # After a pause, and never after a suspension.
    GO_BACK = "go-back"  # To the terms that it fell back from.


@dataclass(frozen=True, slots=True)
class Wait:
    """Billing may not be asked yet."""

    until: datetime | None  # None if time will not help.


def carry_out(
    subscription: Subscription,
    choice: Choice,
    cause: Cause,
    now: datetime,
    offers: Mapping[str, Offer] | None = None,
) -> None:
    """Without regard to the limit on tries, so that a page can show what a choice would do."""
    operation = subscription.open_operation
    if not _applies(subscription, choice):
        raise Conflict("not_offered", "That is no longer possible.")
    if choice is Choice.CANCEL:
        cancel_renewals(subscription, cause, now)
    elif choice is Choice.KEEP:
        uncancel(subscription, cause, now)
    elif choice is Choice.RESUME:
        resume(subscription, cause, now)
    elif choice is Choice.GO_BACK and (fall := subscription.entitlement.fall):
        left = fall.terms
        offered = find_offer(offers or {}, left.plan_key).plan.addons
        addons = tuple(each for each in left.addon_quantities if each[0] in offered)
        picks = Picks(left.currency, addons)
        wanted = UpgradeTo(left.plan_key, left.seats, left.price, picks=picks)
        upgrade(subscription, cause, now, wanted, offers or {})
    elif operation:
        retry(subscription, operation, None, cause, now)


def can_go_back(subscription: Subscription, now: datetime, offers: Mapping[str, Offer]) -> bool:
    try:
        carry_out(subscription.copy(), Choice.GO_BACK, subscription.by_the_clock(""), now, offers)
    except UNREADABLE:  # A refusal, or a corrupt plan.
        return False
    return True


def choose(
    subscription: Subscription,
    choice: Choice,
    tries: Sequence[datetime],
    cause: Cause,
    now: datetime,
    offers: Mapping[str, Offer] | None = None,
) -> None:
    """`tries` are the times of their earlier tries, oldest first. To go back takes `offers`."""
    if wait_before(subscription, choice, tries, now):
        raise Conflict("too_many_tries", "The payment cannot be tried again yet.")
    is_a_try = _asks_billing(subscription, choice, now)
    carry_out(subscription, choice, cause, now, offers)
    job = subscription.upgrade if choice is Choice.GO_BACK else subscription.renewal
    if is_a_try and job and job.operation.is_open:
        counted = replace(cause, reason_code=TRY_REASON, operation_id=job.operation.id)
        subscription.post(LedgerOperation.ADJUST, counted, now)


def wait_before(
    subscription: Subscription, choice: Choice, tries: Sequence[datetime], now: datetime
) -> Wait | None:
    if not _asks_billing(subscription, choice, now):
        return None
    dunning = _with_uncounted(subscription.entitlement.dunning or Dunning(now), tries)
    if dunning.retries_are_used:
        return Wait(None)
    limits = [earliest_extra_try(dunning, now)]
    is_new_card = bool(dunning.other_cards) and not dunning.declined_at
    if len(tries) >= _TRIES_A_DAY and not is_new_card:
        limits.append(tries[-_TRIES_A_DAY] + timedelta(days=1))
    return Wait(max(limits)) if max(limits) > now else None


def _applies(subscription: Subscription, choice: Choice) -> bool:
    entitlement = subscription.entitlement
    if choice is Choice.GO_BACK:
        return entitlement.has_fallen_back
    if choice is Choice.RESUME:
        return entitlement.paused and not subscription.is_cancelled
    if choice is Choice.TRY_AGAIN:
        return subscription.is_declined and not entitlement.paused
    if choice is Choice.KEEP:
        would_renew = entitlement.renewal_reason is not None or subscription.is_paid_ahead
        return subscription.is_cancelled and would_renew
    if cancel_is_at_risk(subscription):
        return True
    is_over = entitlement.status is EntitlementStatus.EXPIRED and subscription.is_declined
    return subscription.open_operation is not None and not (subscription.is_cancelled or is_over)


def _asks_billing(subscription: Subscription, choice: Choice, now: datetime) -> bool:
    """Keeping counts once paid time is over. Or cancel and keep, in turn, would test cards."""
    if choice is Choice.KEEP:
        return subscription.entitlement.ends_at <= now or subscription.awaits_first_payment
    return choice in (Choice.TRY_AGAIN, Choice.GO_BACK)


def _with_uncounted(dunning: Dunning, tries: Sequence[datetime]) -> Dunning:
    """Dunning counts only a renewal's declines, but the networks count every try."""
    declines = dunning.declined_at
    counted = [*declines, *(at for card in dunning.other_cards for at in card.declined_at)]
    later = [at for at in tries if not counted or at > max(counted)]
    return replace(
        dunning,
        declined_at=(*declines, *later),
        limited_declines=dunning.limited_declines + len(later),
    )
