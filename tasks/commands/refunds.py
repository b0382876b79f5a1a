"""Money that goes back: a refund or a chargeback."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID

from psycopg.errors import UniqueViolation

from domain import commands
from domain.commands.record_refund import MoneyBack
from domain.commands.record_refund import reverse_refund as reverse
from domain.commands.requests import check_version
from domain.errors import Conflict
from domain.model.job import Job
from domain.model.records import Refund
from domain.model.subscription import Cause, Caveat
from persistence.lists import refunds
from tasks.runtime.work import Work

_COUNTED = Caveat(
    "already_recorded", "This refund was recorded before. It counts once.", "ExternalReference"
)


def record_refund(
    work: Work, operation_id: UUID, back: MoneyBack, cause: Cause, row_version: UUID | None = None
) -> Refund:
    """If the cause's reference is recorded already, it returns that refund and changes nothing."""
    reference = (cause.external_reference or "").strip() or None
    subscription, operation = work.lock_operation(operation_id)
    job = subscription.job(operation_id) or work.subscriptions.past_job(operation_id)
    if reference and (earlier := refunds.by_reference(work.db, reference)):
        if not _is_the_same(earlier, job, back):
            recorded = f"{earlier.kind.lower()} of {earlier.amount:f} {earlier.currency}"
            raise _taken(f"a {recorded}, on bill {earlier.statement_id}")
        work.warnings.append(_COUNTED)
        return earlier
    check_version(operation.row_version, row_version)
    cause = replace(cause, external_reference=reference)
    refund = commands.record_refund(subscription, job, back, cause, work.now)
    try:
        work.save()
    except UniqueViolation as error:  # Another customer's, which our lock did not keep out.
        if error.diag.constraint_name != "one_refund_per_reference":
            raise
        raise _taken("a refund of another bill") from None
    refunds.outdate_operation(work.db, operation_id)
    return refund


def reverse_refund(
    work: Work, operation_id: UUID, refund: Refund, at: datetime, cause: Cause
) -> None:
    """For a refund with a reference. A second call changes nothing."""
    reference = f"{refund.external_reference}:reversed"
    subscription, _ = work.lock_operation(operation_id)
    if refunds.by_reference(work.db, reference):
        return
    job = subscription.job(operation_id) or work.subscriptions.past_job(operation_id)
    if job.statement is None or job.statement.id != refund.statement_id:
        raise _taken("a refund of another bill")
    reverse(subscription, job, refund, at, replace(cause, external_reference=reference), work.now)
    work.save()
    refunds.outdate_operation(work.db, operation_id)


def _is_the_same(earlier: Refund, job: Job, back: MoneyBack) -> bool:
    is_of_this_bill = job.statement is not None and job.statement.id == earlier.statement_id
    return is_of_this_bill and back.kind is earlier.kind and back.amount in (None, earlier.amount)


def _taken(by: str) -> Conflict:
    message = f"That reference is recorded already, for {by}. Each refund needs its own."
    return Conflict("duplicate_reference", message, "ExternalReference")
