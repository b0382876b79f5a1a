"""What is stored about an entitlement. Each field is a column of the same name."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid5

from uuid_utils.compat import uuid7

from domain.states import (
    OPEN_STATUSES,
    EffectiveState,
    EntitlementStatus,
    FailureKind,
    LedgerOperation,
    OperationKind,
    OperationStatus,
    SourceType,
    StatementStatus,
)


def new_id() -> UUID:
    """Ordered by time, so that inserts stay on the last pages of an index."""
    return uuid7()


def period_id(entitlement_id: UUID, number: int) -> UUID:
    return uuid5(entitlement_id, f"period {number}")


def limit_id(entitlement_id: UUID, key: str) -> UUID:
    return uuid5(entitlement_id, f"limit {key}")


@dataclass(slots=True)
class Entitlement:
    id: UUID
    plan_key: str
    owner_id: str
    owner_name: str | None
    owner_type: str | None
    owner_type_name: str | None
    resources: list[dict[str, Any]]
    external_reference: str | None
    time_zone: str
    starts_at: datetime
    created_at: datetime
    # The paid period is number `period_number`. It ends at `ends_at`, which is boundary
    # `end_index` of the calendar made of `anchor` and `term`.
    anchor: datetime
    term: str
    end_index: int
    ends_at: datetime
    period_number: int = 1
    status: EntitlementStatus = EntitlementStatus.ACTIVE
    auto_renew: bool = True
    operation_id: UUID | None = None  # The newest one, open or not.
    grace_ends_at: datetime | None = None
    expires_at: datetime | None = None
    # Suspended, resumed, suspended, ...: kept until the paid period has passed them.
    suspensions: list[datetime] = field(default_factory=list)
    number: int | None = None
    row_version: UUID | None = None


@dataclass(slots=True)
class Operation:
    id: UUID
    entitlement_id: UUID
    policy_id: UUID
    kind: OperationKind
    period_number: int  # The period that it follows or, once completed, the one it added.
    due_at: datetime
    run_at: datetime | None  # None while it runs, waits for an operator or is closed.
    priced: bool  # Chooses the queue.
    held: bool  # The entitlement is suspended.
    status: OperationStatus = OperationStatus.PENDING
    queued_until: datetime | None = None
    republished: int = 0
    lease_until: datetime | None = None
    fence: int = 0
    attempt_count: int = 0
    declines: int = 0
    outages: int = 0
    automatic_retry_at: datetime | None = None  # Put aside while an operator's retry runs.
    catch_up_released: bool = False
    starts_at: datetime | None = None
    backdated: bool = False  # A past `starts_at` was just asked for, so catch-up skips nothing.
    failure_kind: FailureKind | None = None
    failure_code: str | None = None
    failure_message: str | None = None
    requested_by: str | None = None
    source_type: SourceType = SourceType.SYSTEM
    source_data: str | None = None
    external_reference: str | None = None
    correlation_id: str | None = None
    completed_at: datetime | None = None
    cancelled_at: datetime | None = None
    cancelled_by: str | None = None
    cancel_reason: str | None = None
    row_version: UUID | None = None

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_STATUSES

    @property
    def correlation(self) -> str:
        return self.correlation_id or str(self.id)

    def is_due(self, now: datetime) -> bool:
        return self.run_at is not None and self.run_at <= now and not self.held


@dataclass(slots=True)
class Statement:
    id: UUID
    operation_id: UUID
    created_at: datetime
    updated_at: datetime
    body: str  # Sent as it is, byte for byte.
    amount: Decimal
    currency: str
    # What a payment buys; see Coverage.
    anchor: datetime
    term: str
    end_index: int
    starts_at: datetime
    ends_at: datetime
    skipped: int
    key_number: int = 1
    history: dict[str, str] = field(default_factory=dict)  # When each status was last entered.
    status: StatementStatus = StatementStatus.GENERATED
    unanswered: bool = False  # Billing may have taken the money.
    invoice_reference: str | None = None
    row_version: UUID | None = None

    @property
    def idempotency_key(self) -> str:
        return f"{self.id}-{self.key_number}"

    def move(self, status: StatementStatus, now: datetime) -> None:
        self.status = status
        self.updated_at = now
        self.history = {**self.history, status: now.isoformat()}


@dataclass(slots=True)
class Balance:
    entitlement_id: UUID
    key: str
    balance: Decimal


@dataclass(slots=True)
class Period:
    entitlement_id: UUID
    number: int
    starts_at: datetime
    ends_at: datetime
    operation_id: UUID | None
    skipped: int  # Whole periods left out before this one.


@dataclass(slots=True)
class Attempt:
    operation_id: UUID
    number: int
    finished_at: datetime
    requested_by: str | None
    failure_kind: FailureKind | None = None
    failure_code: str | None = None
    failure_message: str | None = None
    next_attempt_at: datetime | None = None


@dataclass(slots=True)
class LedgerEntry:
    id: UUID
    entitlement_id: UUID
    operation: LedgerOperation
    entitlement_status: EntitlementStatus
    effective_state: EffectiveState
    period_number: int
    limit_key: str | None
    quantity: Decimal
    balance_after: Decimal | None
    reverses_id: UUID | None
    operation_id: UUID | None
    reason_code: str | None
    reason_text: str | None
    source_type: SourceType
    source_data: str | None
    external_reference: str | None
    actor_id: str
    correlation_id: str
    occurred_at: datetime


Record = Entitlement | Operation | Statement | Balance | Period | Attempt | LedgerEntry
