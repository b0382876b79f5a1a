"""Money that goes back: a refund or a chargeback."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID

from psycopg.errors import UniqueViolation

from domain import commands
from domain.commands.record_payment import checked_money_time
from domain.commands.record_refund import MoneyBack
from domain.commands.record_refund import reverse_refund as reverse
from domain.commands.requests import check_version
from domain.errors import Conflict, Invalid
from domain.model.job import Job
from domain.model.records import Refund
from domain.model.subscription import Cause, Caveat, Subscription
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
    if back.reverses is not None:
        refund = _named_refund(work, job, back)
        if refunds.by_reference(work.db, _reversal_reference(refund)):
            work.warnings.append(_COUNTED)
        else:
            check_version(operation.row_version, row_version)
        at = checked_money_time(back.at, work.now, "RefundedAtUtc")
        return _reverse_once(work, subscription, job, refund, at, cause)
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
    subscription, _ = work.lock_operation(operation_id)
    job = subscription.job(operation_id) or work.subscriptions.past_job(operation_id)
    _reverse_once(work, subscription, job, refund, at, cause)


def _reverse_once(
    work: Work, subscription: Subscription, job: Job, refund: Refund, at: datetime, cause: Cause
) -> Refund:
    reference = _reversal_reference(refund)
    if earlier := refunds.by_reference(work.db, reference):
        return earlier
    if not _is_of(job, refund):
        raise _taken("a refund of another bill")
    cause = replace(cause, external_reference=reference)
    reversal = reverse(subscription, job, refund, at, cause, work.now)
    work.save()
    refunds.outdate_operation(work.db, job.operation.id)
    return reversal


def _reversal_reference(refund: Refund) -> str:
    return f"{refund.external_reference}:reversed"


def _named_refund(work: Work, job: Job, back: MoneyBack) -> Refund:
    refund = refunds.by_reference(work.db, (back.reverses or "").strip())
    if refund is None or refund.amount < 0 or not _is_of(job, refund):
        message = "This bill has no refund or chargeback with that reference."
        raise Conflict("not_refunded", message, "Reverses")
    if back.amount not in (None, refund.amount):
        message = f"All {refund.amount:f} {refund.currency} come back, so leave the amount out."
        raise Invalid("invalid", message, "Amount")
    return refund


def _is_of(job: Job, refund: Refund) -> bool:
    return job.statement is not None and job.statement.id == refund.statement_id


def _is_the_same(earlier: Refund, job: Job, back: MoneyBack) -> bool:
    return (
        _is_of(job, earlier) and back.kind is earlier.kind and back.amount in (None, earlier.amount)
    )


def _taken(by: str) -> Conflict:
    message = f"That reference is recorded already, for {by}. Each refund needs its own."
    return Conflict("duplicate_reference", message, "ExternalReference")
