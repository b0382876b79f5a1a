"""When a subscription counts among its owner's live ones."""

from contextlib import suppress

from domain.model.states import EntitlementStatus, OperationStatus
from domain.model.subscription import Subscription
from domain.renewal.lapses import had_expired
from domain.renewal.timeline import UNREADABLE


def is_live(subscription: Subscription) -> bool:
    """An ended one counts while a bill may bring it back, since a payment cannot be refused."""
    status = subscription.entitlement.status
    if status is EntitlementStatus.REVOKED:
        return False
    is_suspended = status is EntitlementStatus.SUSPENDED
    if status is not EntitlementStatus.EXPIRED and not (is_suspended and had_expired(subscription)):
        return True
    if subscription.upgrade or subscription.unanswered_charge:
        return True
    operation = subscription.open_operation
    if operation is None:
        return False
    return operation.status is not OperationStatus.FAILED or operation.run_at is not None


def live_plans(subscription: Subscription) -> set[str]:
    """The plan that it has, and any that it is moving to. None once it has ended."""
    if not is_live(subscription):
        return set()
    entitlement, upgrade = subscription.entitlement, subscription.upgrade_offer
    plans = {entitlement.plan_key, subscription.offer.plan_key}
    return plans | {upgrade.plan_key} if upgrade and subscription.upgrade else plans


def discounts_taken(subscription: Subscription) -> set[str]:
    """An upgrade or a sign-up holds its discount only while it can still be paid."""
    if subscription.awaits_first_payment and not is_live(subscription):
        return set()
    keys = set(subscription.entitlement.discounts_had or ())
    upgrade = subscription.upgrade.operation.upgrade if subscription.upgrade else None
    return keys | {upgrade.discount.key} if upgrade and upgrade.discount else keys


def is_priced(subscription: Subscription) -> bool:
    with suppress(*UNREADABLE):  # Its own renewal reports that.
        return subscription.purchase.total is not None
    return True
