"""The customers whose next bill the gateway could not charge."""

from collections.abc import Iterator

from domain.model.states import OperationStatus
from domain.reports.forecast import next_renewal
from tasks.commands.entitlements import every_subscription
from tasks.gateways import billing
from tasks.gateways.interface import NextBill, Obstacle
from tasks.runtime.services import Services


def unchargeable(services: Services) -> Iterator[Obstacle]:
    return billing.gateway(services.settings).obstacles(services, _next_bills(services))


def _next_bills(services: Services) -> Iterator[NextBill]:
    now = services.transact(lambda work: work.now)
    for subscription in every_subscription(services):
        if subscription.entitlement.pays_by_invoice:
            continue
        operation = subscription.open_operation
        if expected := next_renewal(subscription, now):
            if expected.currency is not None:
                yield subscription.entitlement, max(expected.at, now)
        elif operation and operation.priced and operation.status is OperationStatus.FAILED:
            yield subscription.entitlement, now  # It waits for somebody to retry it.
