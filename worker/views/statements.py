"""Statements, in the camelCase of their own route."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import ConfigDict, Field
from pydantic.alias_generators import to_camel

from domain.model.documents import sent_lines
from domain.model.records import Charge, Refund
from domain.model.records import Statement as StatementRecord
from domain.model.states import BillKind, ChargeState, OperationKind, RefundKind, StatementStatus
from domain.model.subscription import SYSTEM_USER
from domain.pricing.bills import bill_of
from domain.pricing.lines import Lines
from persistence.listing import AnyRow
from persistence.lists import refunds, statements
from persistence.subscriptions import records
from tasks.runtime.work import Work
from worker.views.base import View
from worker.views.lines import Line

_NO_DATA_FOR = ("ledger", "customLedger", "buyer", "vendor", "seller", "licensee", "processing")
_NO_PRICE_FOR = ("price.markup", "price.margin", "price.totalPP", "price.totalST", "price.totalGT")
_OPTIONAL: Any = Field(None, exclude_if=lambda value: value is None)


class _Part(View):
    model_config = ConfigDict(
        alias_generator=to_camel, json_schema_serialization_defaults_required=False
    )


class Meta(_Part):
    omitted: list[str]


class Named(_Part):
    id: str
    name: str | None = _OPTIONAL


class Client(Named):
    type: Literal["Client"] = "Client"


class AuditEntry(_Part):
    at: datetime
    by: Named | None = _OPTIONAL


class ExternalIds(_Part):
    operations: str
    erp_id: str | None = _OPTIONAL


class Currency(_Part):
    sale: str


class Price(_Part):
    total_sp: float = Field(serialization_alias="totalSP")
    currency: Currency


class Note(_Part):
    id: str
    message: str


class StatementError(Note):
    error_code: str
    error_message: str


class StatementCharge(_Part):
    """One idempotency key: what it asked billing for, and how it was answered."""

    idempotency_key: str
    created_at: datetime
    plan_id: str
    amount: float
    currency: str
    period_starts_at: datetime
    period_ends_at: datetime
    state: ChargeState
    answered_at: datetime | None = _OPTIONAL
    failure_code: str | None = _OPTIONAL


class StatementLine(Line, _Part):
    """A part of `price.totalSP`."""

    key: str | None = _OPTIONAL


class StatementRefund(_Part):
    """Money that went back."""

    id: UUID
    kind: RefundKind
    amount: float
    currency: str
    refunded_at: datetime
    external_reference: str | None = _OPTIONAL


class Statement(_Part):
    """A part with no value is left out, except `error` and `statusNotes`, which are null."""

    meta: Meta = Field(serialization_alias="$meta")
    audit: dict[str, AuditEntry]
    id: UUID
    external_ids: ExternalIds
    type: Literal["Debit"] = "Debit"
    billing_type: Literal["Automated", "Manual"]
    is_upgrade: bool
    is_pack: bool
    status: StatementStatus
    client: Client
    product: Named
    agreement: Named
    price: Price
    lines: list[StatementLine]
    status_notes: Note | None
    error: StatementError | None
    invoice: Named | None = _OPTIONAL
    row_version: UUID
    charges: list[StatementCharge]
    refunds: list[StatementRefund]


class Pagination(_Part):
    offset: int
    limit: int
    total: int
    # The command line's order has no cursor, and null would say "no more".
    next: str | None = Field(default_factory=str, exclude_if=lambda cursor: cursor == "")


class ListMeta(_Part):
    pagination: Pagination


class StatementList(_Part):
    meta: ListMeta = Field(serialization_alias="$meta")
    data: list[Statement]


def statement_detail(work: Work, statement_id: UUID) -> Statement:
    return statement_views(work, [statements.get(work.db, statement_id)])[0]


def statement_views(work: Work, rows: Sequence[AnyRow]) -> list[Statement]:
    ids = [row.id for row in rows]
    charges, went_back = statements.charges_of(work.db, ids), refunds.of_statements(work.db, ids)
    return [_statement(row, charges[row.id], went_back[row.id]) for row in rows]


def lines_of_statement(row: AnyRow, newest: Charge) -> Lines:
    """One that was drawn up again as free goes on showing what it last asked for."""
    statement = records.from_row(StatementRecord, row)
    if statement.purchase.total is None:
        return sent_lines(newest)
    return bill_of(statement.purchase, statement.carried).lines


def _charge(charge: Charge) -> StatementCharge:
    return StatementCharge(
        idempotency_key=charge.idempotency_key,
        created_at=charge.created_at,
        plan_id=charge.plan_key,
        amount=float(charge.amount),
        currency=charge.currency,
        period_starts_at=charge.starts_at,
        period_ends_at=charge.ends_at,
        state=charge.state,
        answered_at=charge.answered_at,
        failure_code=charge.failure_code,
    )


def _statement(row: AnyRow, charges: Sequence[Charge], went_back: Sequence[Refund]) -> Statement:
    system = Named(id=SYSTEM_USER, name="renewal-worker")
    audit = {
        "created": AuditEntry(at=row.created_at, by=system),
        "updated": AuditEntry(at=row.updated_at),
    }
    for status, at in row.history.items():
        audit[status.lower()] = AuditEntry(at=at)
    if row.requested_by:
        audit["generated"].by = Named(id=row.requested_by, name=row.requested_by_name)
    error = None
    if row.status is StatementStatus.ERROR and (code := row.failure_code):
        text = row.failure_message
        error = StatementError(id=code, message=text, error_code=code, error_message=text)
    unknown = Note(id="outcome_unknown", message="Billing may or may not have taken the payment.")
    invoice = Named(id=row.invoice_reference) if row.invoice_reference else None
    return Statement(
        meta=Meta(omitted=[*_NO_DATA_FOR, *_NO_PRICE_FOR, *([] if invoice else ["invoice"])]),
        audit=audit,
        id=row.id,
        external_ids=ExternalIds(
            operations=str(row.operation_id), erp_id=row.entitlement_reference
        ),
        billing_type="Manual" if row.kind is OperationKind.MANUAL else "Automated",
        is_upgrade=row.bill_kind == BillKind.UPGRADE,
        is_pack=row.bill_kind == BillKind.PACK,
        status=row.status,
        client=Client(id=row.owner_id, name=row.owner_name),
        product=Named(id=row.model_key, name=row.model_name),
        agreement=Named(id=str(row.entitlement_id), name=row.plan_name),
        price=Price(total_sp=row.amount, currency=Currency(sale=row.currency)),
        lines=[StatementLine(**asdict(line)) for line in lines_of_statement(row, charges[-1])],
        status_notes=unknown if row.unanswered else None,
        error=error,
        invoice=invoice,
        row_version=row.row_version,
        charges=[*map(_charge, charges)],
        refunds=[StatementRefund.model_validate(each, from_attributes=True) for each in went_back],
    )
