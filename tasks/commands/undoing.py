"""Taking back a refunded upgrade or pack."""

from uuid import UUID

from domain import commands
from domain.commands.requests import check_version
from domain.model.subscription import Cause
from persistence import catalog
from persistence.lists import ledger
from tasks.runtime.work import Work


def undo(work: Work, operation_id: UUID, cause: Cause, row_version: UUID | None = None) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    job = subscription.job(operation_id) or work.subscriptions.past_job(operation_id)
    carried = ledger.of_carried(work.db, operation.entitlement_id) if operation.pack else ()
    commands.undo(subscription, job, cause, work.now, catalog.offers(work.db), carried)
    if operation.upgrade:
        work.subscriptions.replace_periods(subscription)
    work.save()
