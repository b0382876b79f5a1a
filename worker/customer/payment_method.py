"""*Update payment method*: when it is offered, and where it leads."""

from fastapi import Response

from domain.errors import Conflict
from domain.model.states import EntitlementStatus
from domain.model.subscription import Subscription
from persistence.lists import entitlements
from tasks.gateways.billing import gateway
from tasks.operating.links import entitlement_behind
from tasks.runtime.settings import Settings
from tasks.runtime.work import Work
from worker.customer import method_visit
from worker.customer.rendering import redirect


def is_offered(settings: Settings, subscription: Subscription) -> bool:
    return gateway(settings).has_method_page() and is_needed(subscription)


def is_needed(subscription: Subscription) -> bool:
    return not subscription.entitlement.pays_by_invoice and _may_be_billed(subscription)


def lead_on(work: Work, token: str) -> Response:
    settings = work.settings
    subscription = entitlements.get(work.db, entitlement_behind(work, token), work.now)
    if not is_offered(settings, subscription):
        raise Conflict("not_offered", "The payment method cannot be changed here.")
    currency = _currency(subscription)
    assert currency is not None
    page = gateway(settings).method_page(work, subscription.entitlement.id, currency)
    return method_visit.begin(page.url, token) if page.is_a_visit else redirect(page.url)


def _may_be_billed(subscription: Subscription) -> bool:
    """A bill is to come, or would be if the customer took a cancel back or went back to a plan."""
    entitlement = subscription.entitlement
    if entitlement.is_suspended or entitlement.status is EntitlementStatus.REVOKED:
        return False
    may_renew = subscription.open_operation is not None or entitlement.renewal_reason is not None
    return (may_renew or entitlement.has_fallen_back) and _currency(subscription) is not None


def _currency(subscription: Subscription) -> str | None:
    price, fall = subscription.purchase.total, subscription.entitlement.fall
    return price.currency if price else fall.currency if fall else None
