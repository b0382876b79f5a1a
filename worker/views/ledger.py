"""Ledger entries."""

from datetime import datetime
from typing import Any
from uuid import UUID

from domain.model import states
from domain.model.documents import Entity, owner_document
from domain.model.records import limit_id
from persistence.listing import AnyRow
from persistence.lists import ledger
from persistence.lists.ledger import LedgerFilter
from tasks.runtime.work import Work
from worker.views import cursors
from worker.views.base import (
    Double,
    EffectiveState,
    EntitlementStatus,
    InCatalog,
    Int64,
    LedgerOperation,
    Page,
    Resource,
    SourceType,
    UserType,
    View,
    in_catalog,
)


class Actor(View):
    id: str
    display_name: str | None
    email: str | None
    avatar_initials: str | None
    avatar_background_color: str | None = None
    avatar_text_color: str | None = None
    user_type: UserType
    is_deleted: bool = False
    is_missing: bool


class LedgerRow(InCatalog):
    id: UUID
    entitlement_id: UUID
    entitlement_number: Int64
    owner: Entity
    operation: LedgerOperation
    entitlement_status: EntitlementStatus
    entitlement_effective_state: EffectiveState
    quantity: Double
    balance_after: Double | None
    entitlement_limit_id: UUID | None
    reverses_ledger_entry_id: UUID | None
    renewal_operation_id: UUID | None
    reason_code: str | None
    reason_text: str | None
    source_type: SourceType
    source_data: str | None
    actor_user_id: str
    actor: Actor
    occurred_at_utc: datetime
    correlation_id: str


class LedgerDetail(LedgerRow):
    resources: list[Resource]
    row_version: UUID


def ledger_row(row: AnyRow) -> LedgerRow:
    return LedgerRow(**_fields(row))


def ledger_detail(work: Work, entry_id: UUID) -> LedgerDetail:
    row = ledger.get(work.db, entry_id)
    # An entry never changes, so its id is its only version.
    return LedgerDetail(**_fields(row), row_version=row.id)


def ledger_page(
    work: Work, wanted: LedgerFilter, page: int, size: int, after: str | None
) -> Page[LedgerRow]:
    before = cursors.LEDGER.key_in(after)
    rows, total = ledger.page(work.db, wanted, (page - 1) * size, size + 1, before)
    items = [*map(ledger_row, rows[:size])]
    cursor = cursors.LEDGER.next(rows, size, lambda row: row.sequence)
    return Page(items=items, total_count=total, page=page, page_size=size, next=cursor)


def _fields(row: AnyRow) -> dict[str, Any]:
    words = (row.actor_name or "").replace("-", " ").split()
    actor = Actor(
        id=row.actor_id,
        display_name=row.actor_name,
        email=row.actor_email,
        avatar_initials="".join(word[0] for word in words[:2]).upper() or None,
        user_type=row.actor_type or states.UserType.PERSON,
        is_missing=row.actor_name is None,
    )
    return {
        **row._asdict(),
        **in_catalog(row),
        "owner": owner_document(row),
        "entitlement_effective_state": row.effective_state,
        "entitlement_limit_id": row.limit_key and limit_id(row.entitlement_id, row.limit_key),
        "reverses_ledger_entry_id": row.reverses_id,
        "renewal_operation_id": row.operation_id,
        "actor_user_id": row.actor_id,
        "actor": actor,
        "occurred_at_utc": row.occurred_at,
    }
