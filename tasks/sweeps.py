"""The scan's other duties. Each skips what is locked, so that nothing can hold the scan up."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar
from uuid import UUID

import structlog

from domain import lifecycle, renewal
from domain.outcomes import Outcome
from domain.records import Entitlement
from persistence import schedule
from tasks.isolation import isolating
from tasks.outcome_log import log_outcomes
from tasks.services import Services
from tasks.work import Work

T = TypeVar("T")
log = structlog.get_logger()
_SWEEP = 1000


def rescue(services: Services) -> None:
    """Fail each attempt whose lease has run out. Its worker can write nothing after that."""
    ids = services.transact(lambda work: schedule.entitlements_with_abandoned_work(work.db, _SWEEP))
    log_outcomes(_sweep(services, ids, _abandon))


def expire(services: Services, deadline: float) -> None:
    while True:
        ids = services.transact(lambda w: schedule.expiring_entitlements(w.db, w.now, _SWEEP))
        expired = _sweep(services, ids, _expire)
        for entitlement in expired:
            log.info(
                "entitlement expired",
                entitlement=entitlement.number,
                operation_id=str(entitlement.operation_id or ""),
                owner=entitlement.owner_name or entitlement.owner_id,
                plan=entitlement.plan_key,
                outcome="expired",
            )
        if len(ids) < _SWEEP or not expired or time.monotonic() > deadline:
            return


def _abandon(ids: Sequence[UUID], work: Work) -> list[Outcome]:
    outcomes = []
    for subscription in work.subscriptions.lock(ids, wait=False):
        operation = subscription.operation
        if operation and operation.lease_until and operation.lease_until < work.database_now:
            outcomes.append(renewal.abandon(subscription, operation, work.moment()))
    work.save(enqueue=False)
    return outcomes


def _expire(ids: Sequence[UUID], work: Work) -> list[Entitlement]:
    locked = work.subscriptions.lock(ids, wait=False)
    expired = [each.entitlement for each in locked if lifecycle.expire_if_due(each, work.now)]
    work.save(enqueue=False)
    return expired


def _sweep(
    services: Services, ids: list[UUID], step: Callable[[Sequence[UUID], Work], list[T]]
) -> list[T]:
    def report(entitlement_id: UUID, error: Exception) -> list[T]:
        log.error("sweep skipped a row", entitlement_id=str(entitlement_id), exc_info=error)
        return []

    return isolating(ids, lambda some: services.transact(partial(step, some)), report)
