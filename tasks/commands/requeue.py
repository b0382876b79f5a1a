"""An operator's actions on renewal operations. None of them renews: a worker does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from itertools import islice
from uuid import UUID

from domain import commands
from domain.catalog.terms import Money
from domain.commands.requests import check_version
from domain.commands.retry import not_failed
from domain.errors import Conflict, Refusal
from domain.model.outcomes import Paid
from domain.model.records import Operation, new_id
from domain.model.states import EffectiveState, OperationStatus, StatementStatus
from domain.model.subscription import Cause, Caveat, Subscription
from domain.renewal import timeline
from domain.reports.forecast import expected_renewals
from persistence.connection.database import first_line
from persistence.lists import operations, statements
from persistence.lists.payments import other_operation_invoiced_as
from tasks.commands.confirming import STALE
from tasks.commands.retry_quote import SEAL_BYTES, RetryQuote
from tasks.runtime.isolation import Raised, isolating
from tasks.runtime.once import digest
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_CHUNK = 200
_CHANGED = "It has changed since the preview, so it was left alone. Preview it again."


@dataclass(frozen=True, slots=True)
class RetryResult:
    operation_id: UUID | str
    code: str | None = None  # Set if it was refused.
    message: str | None = None
    owner_id: str | None = None
    owner_name: str | None = None
    state: EffectiveState | None = None  # Before the retry.
    amounts: Sequence[Money] | None = None  # What the retry bills, unless it was refused.
    seal: bytes = b""  # Stays the same for as long as the same retry would do the same.
    warnings: Sequence[Caveat] = ()


@dataclass(frozen=True, slots=True)
class PassedOver:
    """A failure that a filter matched, left alone because the customer has expired."""

    operation_id: UUID


@dataclass(frozen=True, slots=True)
class Tally:
    results: list[RetryResult]
    passed_over: int

    @property
    def retried(self) -> list[RetryResult]:
        return [each for each in self.results if not each.code]

    @property
    def refused(self) -> list[RetryResult]:
        return [each for each in self.results if each.code]

    @property
    def warnings(self) -> list[Caveat]:
        return [caveat for each in self.results for caveat in each.warnings]

    @property
    def totals(self) -> list[Money]:
        return _by_currency(money for each in self.results for money in each.amounts or ())

    def quote(self) -> RetryQuote:
        """Of a preview, for its confirmation."""
        seals = {
            each.operation_id: each.seal
            for each in self.results
            if isinstance(each.operation_id, UUID)
        }
        return RetryQuote(new_id(), seals)


def tally(answers: Iterable[RetryResult | PassedOver]) -> Tally:
    results: list[RetryResult] = []
    passed_over = 0
    for each in answers:
        if isinstance(each, PassedOver):
            passed_over += 1
        else:
            results.append(each)
    return Tally(results, passed_over)


def retry(
    work: Work,
    operation_id: UUID,
    cause: Cause,
    starts_at: datetime | None = None,
    row_version: UUID | None = None,
    *,
    redraw: bool = False,
) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.retry(subscription, operation, starts_at, cause, work.now, redraw_bill=redraw)
    work.save()


def retry_statement(work: Work, statement_id: UUID, cause: Cause, row_version: UUID | None) -> None:
    operation_id = statements.get(work.db, statement_id).operation_id
    work.lock_operation(operation_id)
    statement = statements.get(work.db, statement_id)  # Again, now that it cannot change.
    check_version(statement.row_version, row_version)
    if statement.status is not StatementStatus.ERROR:
        message = f"Only a bill in Error can be retried; this one is {statement.status}."
        raise Conflict("not_failed", message)
    retry(work, operation_id, cause)


def retry_many(
    services: Services,
    chosen: Sequence[UUID] | RetryQuote,
    cause: Cause,
    *,
    rehearsed: bool = False,
    redraw: bool = False,
    include_expired: bool = True,
    at_most: int | None = None,
) -> Iterator[RetryResult | PassedOver]:
    """An answer for each, chunk by chunk. The scan queues them, so the broker stays bounded.

    With a quote, each is retried once, and only if it still comes out as it was shown.
    Those passed over do not count towards `at_most`, so they cannot crowd the others out.
    """
    seals: dict[UUID, bytes] = {}
    if isinstance(chosen, RetryQuote):
        seals, cause = chosen.seals, replace(cause, correlation_id=str(chosen.run))
        chosen = list(seals)

    def answer_for(work: Work, each: UUID, locked: Subscription | None) -> RetryResult | PassedOver:
        job = locked.job(each) if locked else None
        try:
            operation = job.operation if job else operations.closed(work.db, each)
        except Refusal as not_found:
            return RetryResult(each, not_found.code, not_found.message)
        if each in seals and operation.correlation == cause.correlation_id:
            return _retried_before(work, each)
        if locked is None:
            refusal = not_failed(operation.status)
            return RetryResult(each, refusal.code, refusal.message)
        if not include_expired and _has_left(locked, operation, work.now):
            return PassedOver(each)
        now = locked.present(work.now)
        return _retry_locked(locked, operation, cause, now, seals.get(each), redraw=redraw)

    def retry_chunk(ids: Sequence[UUID], work: Work) -> list[RetryResult | PassedOver]:
        locked = work.subscriptions.lock_by_operation(ids)
        answers = [answer_for(work, each, locked.get(each)) for each in ids]
        work.save(enqueue=False)
        return [
            replace(answer, warnings=locked[each].warnings)
            if isinstance(answer, RetryResult) and each in locked
            else answer
            for each, answer in zip(ids, answers, strict=True)
        ]

    waiting = iter(dict.fromkeys(chosen))
    room = len(chosen) if at_most is None else at_most
    while chunk := list(islice(waiting, min(_CHUNK, room))):
        done: dict[UUID | str, RetryResult | PassedOver] = {}
        for result in isolating(services, chunk, retry_chunk, rehearsed=rehearsed):
            if isinstance(result, Raised) and isinstance(result.error, Conflict):
                done[result.id] = RetryResult(result.id, result.error.code, result.error.message)
            elif isinstance(result, Raised):
                done[result.id] = RetryResult(result.id, "internal_error", first_line(result.error))
            else:
                done[result.operation_id] = result
        for each in chunk:
            answer = done.get(each) or RetryResult(
                each, "locked", "It is locked, or the database timed out."
            )
            if isinstance(answer, RetryResult):
                room -= 1
            yield answer


def cancel(work: Work, operation_id: UUID, cause: Cause, row_version: UUID | None = None) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.cancel(subscription, operation, cause, work.now)
    work.save()


def resolve(
    work: Work, operation_id: UUID, paid: Paid | None, cause: Cause, row_version: UUID | None = None
) -> None:
    subscription, operation = work.lock_operation(operation_id)
    check_version(operation.row_version, row_version)
    commands.resolve(subscription, operation, paid, cause, work.now)
    invoice = paid.invoice_reference if paid else None
    if invoice and (other := other_operation_invoiced_as(work.db, invoice, operation_id)):
        message = f"The bill of operation {other} has this invoice number too."
        subscription.warn("invoice_in_use", message, "ExternalReference")
    work.save(records_money=True)


def _retried_before(work: Work, operation_id: UUID) -> RetryResult:
    row = operations.get(work.db, operation_id)
    return RetryResult(operation_id, owner_id=row.owner_id, owner_name=row.owner_name)


def _has_left(subscription: Subscription, operation: Operation, now: datetime) -> bool:
    failed = operation.status is OperationStatus.FAILED
    return failed and subscription.effective_state(now) is EffectiveState.EXPIRED


def _retry_locked(
    subscription: Subscription,
    operation: Operation,
    cause: Cause,
    now: datetime,
    shown: bytes | None,
    *,
    redraw: bool,
) -> RetryResult:
    entitlement = subscription.entitlement
    result = RetryResult(
        operation.id,
        owner_id=entitlement.owner_id,
        owner_name=entitlement.owner_name,
        state=subscription.effective_state(now),
    )
    # On a copy first, since one that has changed must not roll back the rest of its chunk.
    trial = subscription.copy()
    job = trial.job(operation.id)
    assert job is not None
    try:
        commands.retry(trial, job.operation, None, cause, now, redraw_bill=redraw)
    except Refusal as refusal:
        return replace(result, code=refusal.code, message=refusal.message)
    amounts = _would_bill(trial, operation, now)
    # With the last request in it, an old quote cannot follow somebody else's retry.
    seal = digest(f"{amounts} {redraw} {operation.correlation}")[:SEAL_BYTES]
    if shown not in (None, seal):
        return replace(result, code=STALE, message=_CHANGED)
    commands.retry(subscription, operation, None, cause, now, redraw_bill=redraw)
    return replace(result, amounts=amounts, seal=seal)


def _would_bill(subscription: Subscription, operation: Operation, now: datetime) -> list[Money]:
    """The retried bill, and any missed periods that follow at once. Changes `subscription`."""
    timeline.conclude(subscription, now)
    until = now if subscription.upgrade or operation.pack else subscription.next_attempt_at or now
    try:
        renewals = list(expected_renewals(subscription, now, until=until))
    except timeline.UNREADABLE:  # The worker will fail it as invalid_data.
        return []
    return _by_currency(Money(each.amount, each.currency) for each in renewals if each.currency)


def _by_currency(amounts: Iterable[Money]) -> list[Money]:
    sums: defaultdict[str, Decimal] = defaultdict(Decimal)
    for money in amounts:
        sums[money.currency] += money.amount
    return [Money(amount, currency) for currency, amount in sorted(sums.items())]
