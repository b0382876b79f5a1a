"""Payments, refunds and chargebacks, as the API and the CLI show them."""

from dataclasses import replace
from datetime import datetime
from uuid import UUID
from zoneinfo import ZoneInfo

from pydantic import Field

from domain.model.documents import Entity, owner_document
from domain.reports.months import month_starts
from persistence.listing import AnyRow
from persistence.lists import money_moved
from persistence.lists.money_moved import PaymentFilter, PaymentKind
from tasks.runtime.work import Work
from worker.views import cursors
from worker.views.base import Double, InCatalog, Int64, Page, in_catalog


class PaymentRow(InCatalog):
    id: UUID
    kind: PaymentKind
    paid_at_utc: datetime = Field(description="When the money moved, in either direction.")
    amount: Double = Field(description="Negative if a dispute was won or a refund failed.")
    net_amount: Double = Field(description="Positive if money came in, negative if it went out.")
    currency: str
    owner: Entity
    entitlement_id: UUID
    entitlement_number: Int64
    entitlement_reference: str | None
    period_starts_at_utc: datetime
    period_ends_at_utc: datetime
    invoice_reference: str | None
    refund_reference: str | None
    is_upgrade: bool
    is_pack: bool
    is_paid_elsewhere: bool
    statement_id: UUID
    renewal_operation_id: UUID


def within_month(wanted: PaymentFilter, month: str | None, zone: ZoneInfo) -> PaymentFilter:
    if month is None:
        return wanted
    since, until = month_starts(month, zone)
    return replace(
        wanted, since=max(since, wanted.since or since), until=min(until, wanted.until or until)
    )


def payment_page(
    work: Work, wanted: PaymentFilter, page: int, size: int, after: str | None = None
) -> Page[PaymentRow]:
    before = cursors.PAYMENTS.key_in(after)
    rows, total = money_moved.page(work.db, wanted, (page - 1) * size, size + 1, before)
    items = [*map(_payment_row, rows[:size])]
    cursor = cursors.PAYMENTS.next(rows, size, lambda row: (row.moved_at, row.id))
    return Page(items=items, total_count=total, page=page, page_size=size, next=cursor)


def _payment_row(row: AnyRow) -> PaymentRow:
    return PaymentRow(
        **row._asdict(),
        **in_catalog(row),
        owner=owner_document(row),
        paid_at_utc=row.moved_at,
        period_starts_at_utc=row.starts_at,
        period_ends_at_utc=row.ends_at,
        is_paid_elsewhere=row.is_elsewhere,
        renewal_operation_id=row.operation_id,
    )
