"""The scan's other duties. Each skips what is locked, so that nothing can hold the scan up."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar
from uuid import UUID

import structlog

from domain import renewal
from domain.model.outcomes import Outcome
from domain.model.states import EventType
from domain.model.subscription import Subscription
from persistence.subscriptions import schedule
from tasks.renewing.outcome_log import log_outcomes
from tasks.runtime.isolation import Raised, isolating
from tasks.runtime.services import Services
from tasks.runtime.work import Work

T = TypeVar("T")
log = structlog.get_logger()
_SWEEP = 1000
_WOKEN_AT_ONCE = 250  # A new price wakes a whole plan, and nobody is to be held for long.


def rescue(services: Services) -> None:
    """Fail each attempt whose lease has run out. Its worker can write nothing after that."""
    ids = services.transact(lambda work: schedule.entitlements_with_abandoned_work(work.db, _SWEEP))
    log_outcomes(_sweep(services, ids, _abandon))


def wake(services: Services, deadline: float) -> bool:
    """Save what time has done to subscriptions that nobody has touched, such as expiry.

    Returns whether it left some for the next scan.
    """
    while True:
        ids = services.transact(lambda w: schedule.waking_entitlements(w.db, w.now, _WOKEN_AT_ONCE))
        woken = _sweep(services, ids, _wake)
        for subscription in woken:
            if any(each.type is EventType.ENTITLEMENT_EXPIRED for each in subscription.events):
                _log_expiry(subscription)
        if len(ids) < _WOKEN_AT_ONCE or not woken:
            return False
        if time.monotonic() > deadline:
            return True


def _log_expiry(subscription: Subscription) -> None:
    entitlement = subscription.entitlement
    log.info(
        "entitlement expired",
        entitlement=entitlement.number,
        operation_id=str(entitlement.operation_id or ""),
        owner=entitlement.owner_id,
        plan=entitlement.plan_key,
        outcome="expired",
    )


def _abandon(ids: Sequence[UUID], work: Work) -> list[Outcome]:
    outcomes = []
    for subscription in work.subscriptions.lock(ids, wait=False):
        for operation in [job.operation for job in subscription.jobs]:
            if operation.lease_until and operation.lease_until < work.database_now:
                outcomes.append(renewal.abandon(subscription, operation, work.moment(subscription)))
    work.save(enqueue=False)
    return outcomes


def _wake(ids: Sequence[UUID], work: Work) -> list[Subscription]:
    locked = work.subscriptions.lock(ids, wait=False)  # Locking brings each up to the present.
    work.save(enqueue=False)
    return locked


def _sweep(
    services: Services, ids: list[UUID], step: Callable[[Sequence[UUID], Work], list[T]]
) -> list[T]:
    results = []
    for result in isolating(services, ids, step):
        if isinstance(result, Raised):
            log.error("sweep skipped a row", entitlement_id=str(result.id), exc_info=result.error)
        else:
            results.append(result)
    return results
