"""Renewal operations."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any
from uuid import UUID

from domain.catalog import terms
from domain.model.records import period_id
from domain.model.states import FailureKind
from persistence.listing import AnyRow
from persistence.lists import ledger, operations
from persistence.lists.operations import OperationFilter
from tasks.commands.requeue import Tally
from tasks.runtime.work import Work
from worker.views import cursors
from worker.views.base import (
    EffectiveState,
    InCatalog,
    Int32,
    Int64,
    Money,
    OperationKind,
    OperationStatus,
    Page,
    SourceType,
    View,
    in_catalog,
)
from worker.views.ledger import LedgerRow, ledger_row


class OperationRow(InCatalog):
    id: UUID
    entitlement_id: UUID
    entitlement_number: Int64
    entitlement_period_id: UUID
    renewal_policy_id: UUID
    renewal_policy_key: str | None
    operation_kind: OperationKind
    due_at_utc: datetime
    status: OperationStatus
    external_reference: str | None
    failure_code: str | None
    failure_message: str | None
    next_attempt_at_utc: datetime | None
    attempt_count: Int32
    is_upgrade: bool
    row_version: UUID


class AttemptRow(View):
    number: Int32
    finished_at_utc: datetime
    requested_by_user_id: str | None
    failure_kind: FailureKind | None
    failure_code: str | None
    failure_message: str | None
    next_attempt_at_utc: datetime | None


class OperationDetail(OperationRow):
    completed_at_utc: datetime | None
    completed_by_user_id: str | None
    source_type: SourceType
    source_data: str | None
    cancelled_at_utc: datetime | None
    cancelled_by_user_id: str | None
    cancel_reason: str | None
    undone_at_utc: datetime | None
    related_ledger_entries: list[LedgerRow]
    attempts: list[AttemptRow]
    statement_id: UUID | None


class RetryItem(View):
    id: str
    success: bool
    code: str | None
    message: str | None
    owner_id: str | None
    owner_display_name: str | None
    effective_state: EffectiveState | None
    amounts: list[Money] | None


class BulkRetry(View):
    dry_run: bool
    retried: Int32
    refused: Int32
    remaining: Int32
    items: list[RetryItem]
    passed_over: Int32
    totals: list[Money] | None
    quote: str | None


def operation_page(work: Work, wanted: OperationFilter, page: int, size: int) -> Page[OperationRow]:
    rows, total = operations.page(work.db, wanted, (page - 1) * size, size)
    items = [OperationRow(**_fields(row)) for row in rows]
    return Page(items=items, total_count=total, page=page, page_size=size)


def operations_after(
    work: Work, wanted: OperationFilter, after: str, size: int
) -> Page[OperationRow]:
    rows, total = operations.page_by_id(work.db, wanted, cursors.OPERATIONS.key_in(after), size + 1)
    items = [OperationRow(**_fields(row)) for row in rows[:size]]
    cursor = cursors.OPERATIONS.next(rows, size, lambda row: row.id)
    return Page(items=items, total_count=total, page=1, page_size=size, next=cursor)


def operation_detail(work: Work, operation_id: UUID) -> OperationDetail:
    row = operations.get(work.db, operation_id)
    attempts = [
        AttemptRow(
            number=attempt.number,
            finished_at_utc=attempt.finished_at,
            requested_by_user_id=attempt.requested_by,
            failure_kind=attempt.failure_kind,
            failure_code=attempt.failure_code,
            failure_message=attempt.failure_message,
            next_attempt_at_utc=attempt.next_attempt_at,
        )
        for attempt in operations.attempts_of(work.db, operation_id)
    ]
    return OperationDetail(
        **_fields(row),
        completed_at_utc=row.completed_at,
        completed_by_user_id=row.requested_by if row.completed_at else None,
        cancelled_at_utc=row.cancelled_at,
        cancelled_by_user_id=row.cancelled_by,
        undone_at_utc=row.undone_at,
        related_ledger_entries=[*map(ledger_row, ledger.of_operation(work.db, operation_id))],
        attempts=attempts,
    )


def bulk_retry(tally: Tally, *, dry_run: bool, remaining: int = 0) -> BulkRetry:
    items = [
        RetryItem(
            id=str(each.operation_id),
            success=not each.code,
            code=each.code,
            message=each.message,
            owner_id=each.owner_id,
            owner_display_name=each.owner_name,
            effective_state=each.state,
            amounts=_totals(each.amounts) if dry_run and each.amounts is not None else None,
        )
        for each in tally.results
    ]
    return BulkRetry(
        dry_run=dry_run,
        retried=len(tally.retried),
        refused=len(tally.refused),
        remaining=remaining,
        items=items,
        passed_over=tally.passed_over,
        totals=_totals(tally.totals) if dry_run else None,
        quote=str(tally.quote()) if dry_run else None,
    )


def _totals(amounts: Iterable[terms.Money]) -> list[Money]:
    return [Money(amount=float(each.amount), currency=each.currency) for each in amounts]


def _fields(row: AnyRow) -> dict[str, Any]:
    return {
        **row._asdict(),
        **in_catalog(row),
        "entitlement_period_id": period_id(row.entitlement_id, row.period_number),
        "renewal_policy_id": row.policy_id,
        "renewal_policy_key": row.policy_key,
        "operation_kind": row.kind,
        "is_upgrade": row.upgrade is not None,
        "due_at_utc": row.due_at,
        "external_reference": row.external_reference or row.entitlement_reference,
        "next_attempt_at_utc": row.next_attempt_at,
    }
