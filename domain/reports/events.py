"""What the host application is told.

An event is a function under `@_sent_as`. It writes the event's data, and the OpenAPI document takes
its return type and its docstring.
"""

import json
from collections.abc import Callable
from datetime import datetime
from typing import Annotated, Any, NotRequired, TypeVar, cast
from uuid import UUID

from pydantic import Field
from typing_extensions import TypedDict

from domain.calendar import utc_text
from domain.model.documents import (
    BillLines,
    Currency,
    Entity,
    Int32,
    Int64,
    Total,
    line_documents,
    owner_document,
    sent_lines,
)
from domain.model.records import Period, new_id
from domain.model.standing import end_of_patience
from domain.model.states import AnnouncementKind, EventType, FailureKind, RefundKind
from domain.model.subscription import Event, Subscription


class EventData(TypedDict):
    EntitlementId: UUID
    EntitlementNumber: Int64
    EntitlementPlanId: str
    Owner: Entity
    ExternalReference: str | None
    EndsAtUtc: datetime
    GraceEndsAtUtc: datetime | None
    RenewalOperationId: UUID | None
    CorrelationId: str | None
    HasAccess: bool
    Sequence: Annotated[
        Int64, Field(description="Of one entitlement's events, the highest is the newest.")
    ]
    CustomerUrl: NotRequired[  # It is added as the event leaves.
        Annotated[str | None, Field(description="Only if RENEWALS_PUBLIC_URL is set.")]
    ]


Writer = Callable[[EventData, Subscription, Event], EventData]
W = TypeVar("W", bound=Writer)
WRITERS: dict[EventType, Writer] = {}


def event_row(
    subscription: Subscription, event: Event, sequence: int, now: datetime
) -> dict[str, Any]:
    """It describes the subscription as the transaction leaves it."""
    entitlement, event_id = subscription.entitlement, new_id()
    kind = event.type
    operation = subscription.operation if kind is EventType.ENTITLEMENT_CHANGED else event.operation
    common: EventData = {
        "EntitlementId": entitlement.id,
        "EntitlementNumber": cast(int, entitlement.number),
        "EntitlementPlanId": entitlement.plan_key,
        "Owner": owner_document(entitlement),
        "ExternalReference": entitlement.external_reference,
        "EndsAtUtc": entitlement.ends_at,
        "GraceEndsAtUtc": entitlement.grace_ends_at,
        "RenewalOperationId": operation.id if operation else None,
        "CorrelationId": operation.correlation if operation else None,
        "HasAccess": subscription.has_access(now),
        "Sequence": sequence,
    }
    data = WRITERS[kind](common, subscription, event) if kind in WRITERS else common
    body = {"id": event_id, "type": kind, "timestamp": now, "data": data}
    return {"id": event_id, "type": kind, "body": json.dumps(body, default=_as_text)}


def _as_text(value: object) -> str:
    return utc_text(value) if isinstance(value, datetime) else str(value)


def _sent_as(kind: EventType) -> Callable[[W], W]:
    def register(write: W) -> W:
        WRITERS[kind] = write
        return write

    return register


class _Billed(EventData):
    Amount: Annotated[
        Total | None, Field(description="Null if it is free, or if no bill was drawn up.")
    ]
    Currency: Currency | None
    Lines: BillLines
    Seats: Int32


class RenewalCompletedData(_Billed):
    PeriodStartsAtUtc: datetime
    PeriodEndsAtUtc: datetime


@_sent_as(EventType.RENEWAL_COMPLETED)
def _completed(common: EventData, subscription: Subscription, event: Event) -> RenewalCompletedData:
    """A period was added. Like every event, it is sent to `RENEWALS_EVENTS_URL`."""
    period = next(record for record in subscription.added if isinstance(record, Period))
    bill = event.bill
    return {
        **common,
        "Amount": f"{bill.total.amount:f}" if bill else None,
        "Currency": bill.total.currency if bill else None,
        "Lines": line_documents(bill.lines) if bill else [],
        "Seats": period.seats,
        "PeriodStartsAtUtc": period.starts_at,
        "PeriodEndsAtUtc": period.ends_at,
    }


class RenewalFailedData(_Billed):
    PeriodStartsAtUtc: datetime | None
    PeriodEndsAtUtc: datetime | None
    FailureKind: FailureKind
    FailureCode: str
    FailureMessage: str
    WillRetry: bool
    NextAttemptAtUtc: datetime | None


@_sent_as(EventType.RENEWAL_FAILED)
def _failed(common: EventData, subscription: Subscription, event: Event) -> RenewalFailedData:
    """An attempt to renew failed."""
    assert event.operation
    bill, coming = event.charge, subscription.entitlement.coming_terms
    retry_at = subscription.next_attempt_at if event.operation is subscription.operation else None
    return {
        **common,
        "Amount": f"{bill.amount:f}" if bill else None,
        "Currency": bill.currency if bill else None,
        "Lines": line_documents(sent_lines(bill)) if bill else [],
        "Seats": json.loads(bill.body).get("Seats", 1) if bill else coming.seats,
        "PeriodStartsAtUtc": bill.starts_at if bill else None,
        "PeriodEndsAtUtc": bill.ends_at if bill else None,
        "FailureKind": cast(FailureKind, event.operation.failure_kind),
        "FailureCode": cast(str, event.operation.failure_code),
        "FailureMessage": cast(str, event.operation.failure_message),
        "WillRetry": retry_at is not None,
        "NextAttemptAtUtc": retry_at,
    }


class RenewalInvoicedData(EventData):
    StatementId: UUID
    IdempotencyKey: Annotated[
        str, Field(description="Make one invoice for each. It is the same after a restore.")
    ]
    PlanId: str
    Seats: Int32
    Amount: Total
    Currency: Currency
    Lines: BillLines
    PeriodStartsAtUtc: datetime
    PeriodEndsAtUtc: datetime
    DueAtUtc: Annotated[datetime, Field(description="Unless it is paid, access ends then.")]


@_sent_as(EventType.RENEWAL_INVOICED)
def _invoiced(common: EventData, subscription: Subscription, event: Event) -> RenewalInvoicedData:
    """A bill is fixed for somebody who pays by invoice. Send it, and record its payment."""
    bill, job = event.charge, subscription.renewal
    assert bill and job
    return {
        **common,
        "StatementId": bill.statement_id,
        "IdempotencyKey": bill.idempotency_key,
        "PlanId": bill.plan_key,
        "Seats": json.loads(bill.body)["Seats"],
        "Amount": f"{bill.amount:f}",
        "Currency": bill.currency,
        "Lines": line_documents(sent_lines(bill)),
        "PeriodStartsAtUtc": bill.starts_at,
        "PeriodEndsAtUtc": bill.ends_at,
        "DueAtUtc": cast(datetime, end_of_patience(subscription, job)),
    }


@_sent_as(EventType.ENTITLEMENT_EXPIRED)
def _expired(common: EventData, *_: object) -> EventData:
    """Paid time or grace ran out."""
    return common


class FellBackData(EventData):
    PreviousPlanId: str
    PreviousSeats: Int32


@_sent_as(EventType.ENTITLEMENT_FELL_BACK)
def _fell_back(common: EventData, _: Subscription, event: Event) -> FellBackData:
    """Paid time or grace ran out, and it moved to its model's free plan."""
    left = event.left
    assert left
    return {**common, "PreviousPlanId": left.plan_key, "PreviousSeats": left.seats}


@_sent_as(EventType.ENTITLEMENT_ENDING)
def _ending(common: EventData, *_: object) -> EventData:
    """It will run out at `EndsAtUtc`. Sent only if `RENEWALS_EVENT_TYPES` asks for it."""
    return common


class RenewalUpcomingData(EventData):
    AtUtc: datetime
    PlanId: str
    Seats: Int32
    Amount: Total
    Currency: Currency
    Lines: BillLines
    Kind: AnnouncementKind
    PreviousAmount: Annotated[
        Total | None, Field(description="What they were last told, or last paid.")
    ]


@_sent_as(EventType.RENEWAL_UPCOMING)
def _upcoming(common: EventData, _: Subscription, event: Event) -> RenewalUpcomingData:
    """A bill is coming. Sent only if `RENEWALS_EVENT_TYPES` asks for it."""
    told = event.announcement
    assert told and event.bill
    return {
        **common,
        "Amount": f"{told.total.amount:f}",
        "Currency": told.total.currency,
        "Lines": line_documents(event.bill.lines),
        "AtUtc": told.at,
        "PlanId": told.terms.plan_key,
        "Seats": told.terms.seats,
        "Kind": told.kind,
        "PreviousAmount": f"{told.previous.amount:f}" if told.previous else None,
    }


class UpgradeData(EventData):
    PlanId: str
    Seats: Int32
    Amount: Total
    Currency: Currency
    Lines: BillLines
    PeriodStartsAtUtc: datetime
    PeriodEndsAtUtc: datetime


@_sent_as(EventType.UPGRADE_COMPLETED)
def _upgrade(common: EventData, _: Subscription, event: Event) -> UpgradeData:
    """An upgrade was paid, and its terms apply."""
    upgrade = event.operation and event.operation.upgrade
    assert upgrade
    bill = upgrade.bill
    return {
        **common,
        "PlanId": upgrade.purchase.terms.plan_key,
        "Amount": f"{bill.total.amount:f}",
        "Currency": bill.total.currency,
        "Lines": line_documents(bill.lines),
        "Seats": upgrade.purchase.terms.seats,
        "PeriodStartsAtUtc": upgrade.starts_at,
        "PeriodEndsAtUtc": upgrade.ends_at,
    }


class UpgradeFailedData(UpgradeData):
    FailureCode: str
    FailureMessage: str


@_sent_as(EventType.UPGRADE_FAILED)
def _not_upgraded(common: EventData, subscription: Subscription, event: Event) -> UpgradeFailedData:
    """An upgrade was closed unpaid. Nothing has changed, and it is not tried again."""
    assert event.operation
    return {
        **_upgrade(common, subscription, event),
        "FailureCode": cast(str, event.operation.failure_code),
        "FailureMessage": cast(str, event.operation.failure_message),
    }


class PackData(EventData):
    Pack: str
    Quantity: Int32
    LimitKey: str
    Credits: Annotated[str, Field(description="A decimal, for the whole quantity.")]
    ExpiresAtUtc: datetime | None
    Amount: Annotated[str, Field(description="A decimal.")]
    Currency: Currency
    Lines: BillLines


@_sent_as(EventType.PACK_COMPLETED)
def _pack(common: EventData, _: Subscription, event: Event) -> PackData:
    """A pack was paid, and its credits have come."""
    order = event.operation and event.operation.pack
    assert order
    bill = order.bill
    return {
        **common,
        "Pack": order.key,
        "Quantity": order.lines[0].quantity,
        "LimitKey": order.limit,
        "Credits": f"{order.credits:f}",
        "ExpiresAtUtc": order.expires_at,
        "Amount": f"{bill.total.amount:f}",
        "Currency": bill.total.currency,
        "Lines": line_documents(bill.lines),
    }


class PackFailedData(PackData):
    FailureCode: str
    FailureMessage: str


@_sent_as(EventType.PACK_FAILED)
def _no_pack(common: EventData, subscription: Subscription, event: Event) -> PackFailedData:
    """A pack was closed unpaid. No credits have come, and it is not tried again."""
    assert event.operation
    return {
        **_pack(common, subscription, event),
        "FailureCode": cast(str, event.operation.failure_code),
        "FailureMessage": cast(str, event.operation.failure_message),
    }


class EntitlementChangedData(EventData):
    ReasonCode: Annotated[str, Field(examples=["granted", "cancelled", "pause_began"])]
    Seats: Int32
    Addons: dict[str, Int32]


@_sent_as(EventType.ENTITLEMENT_CHANGED)
def _changed(common: EventData, subscription: Subscription, event: Event) -> EntitlementChangedData:
    """Any other change. Sent only if `RENEWALS_EVENT_TYPES` asks for it."""
    assert event.reason is not None
    terms = subscription.entitlement.terms
    addons = dict(terms.addon_quantities)
    return {**common, "ReasonCode": event.reason, "Seats": terms.seats, "Addons": addons}


class CreditsLowData(EventData):
    LimitKey: str
    Balance: float
    Low: float


@_sent_as(EventType.CREDITS_LOW)
def _low(common: EventData, _: Subscription, event: Event) -> CreditsLowData:
    """A consume took a balance below its `low`. Sent only if `RENEWALS_EVENT_TYPES` asks for it."""
    left = event.balance
    assert left and left.low
    return {**common, "LimitKey": left.key, "Balance": float(left.balance), "Low": float(left.low)}


class PaymentRefundedData(EventData):
    RefundId: UUID
    StatementId: UUID
    Amount: Annotated[Total, Field(description="A decimal: what went back this time.")]
    Currency: Currency
    Chargeback: bool
    RefundReference: str | None
    RefundedAtUtc: datetime


@_sent_as(EventType.PAYMENT_REFUNDED)
def _refunded(common: EventData, _: Subscription, event: Event) -> PaymentRefundedData:
    """A refund or a chargeback was recorded. Sent only if `RENEWALS_EVENT_TYPES` asks for it."""
    refund = event.refund
    assert refund
    return {
        **common,
        "RefundId": refund.id,
        "StatementId": refund.statement_id,
        "Amount": f"{refund.amount:f}",
        "Currency": refund.currency,
        "Chargeback": refund.kind is RefundKind.CHARGEBACK,
        "RefundReference": refund.external_reference,
        "RefundedAtUtc": refund.refunded_at,
    }
