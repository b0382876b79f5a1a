"""Bring the stored amounts of open renewals up to the catalog, in short transactions."""

import time
from collections.abc import Sequence
from math import inf
from uuid import UUID

import structlog

from persistence.subscriptions import schedule
from tasks.runtime.isolation import Raised, isolating
from tasks.runtime.services import Services
from tasks.runtime.work import Work

log = structlog.get_logger()


def restate(services: Services, deadline: float = inf) -> None:
    """A row that is locked is passed over: its holder restates it, or else the next scan."""
    while ids := services.transact(lambda work: schedule.with_outdated_amounts(work.db)):
        results = list(isolating(services, ids, _restate))
        failures = [each for each in results if isinstance(each, Raised)]
        for each in failures:
            log.error("sweep skipped a row", entitlement_id=str(each.id), exc_info=each.error)
        if len(results) == len(failures) or time.monotonic() > deadline:
            return


def _restate(ids: Sequence[UUID], work: Work) -> list[UUID]:
    return work.subscriptions.restate(ids)
