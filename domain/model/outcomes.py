"""What billing can answer, and how an attempt can end."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum
from uuid import UUID

from domain.model.facts import DeclinedMethod, Method
from domain.model.records import Entitlement, Operation
from domain.model.states import FailureKind, GatewayKind


class FailureCode(StrEnum):
    """Our own codes. A decline carries billing's code instead, if billing gave one."""

    DECLINED = "declined"
    BILLING_TIMEOUT = "billing_timeout"
    BILLING_UNREACHABLE = "billing_unreachable"
    BILLING_RATE_LIMITED = "billing_rate_limited"
    BILLING_HTTP_ERROR = "billing_http_error"
    BILLING_BAD_RESPONSE = "billing_bad_response"
    WORKER_LOST = "worker_lost"
    BILLING_NOT_CONFIGURED = "billing_not_configured"
    GATEWAY_CHANGED = "gateway_changed"
    NO_PAYMENT_METHOD = "no_payment_method"
    AMOUNT_NOT_CHARGEABLE = "amount_not_chargeable"
    STRIPE_KEY_REFUSED = "stripe_key_refused"
    STRIPE_UNKNOWN_CUSTOMER = "stripe_unknown_customer"
    STRIPE_REQUEST_REFUSED = "stripe_request_refused"
    STRIPE_PAYMENT_DIFFERS = "stripe_payment_differs"
    TOO_FAR_BEHIND = "too_far_behind"
    OUTCOME_UNKNOWN = "outcome_unknown"
    INVALID_DATA = "invalid_data"
    INTERNAL_ERROR = "internal_error"
    NOT_PAID = "not_paid"
    UPGRADE_TOO_LATE = "upgrade_too_late"
    UPGRADE_STOPPED = "upgrade_stopped"
    PACK_TOO_LATE = "pack_too_late"
    PACK_STOPPED = "pack_stopped"
    PAID_AFTER_STOP = "paid_after_stop"


@dataclass(frozen=True, slots=True)
class Paid:
    invoice_reference: str | None = None
    method: Method | None = None


@dataclass(frozen=True, slots=True)
class Undecided:
    """Billing answered "pending"."""

    retry_after: timedelta | None = None


@dataclass(frozen=True, slots=True)
class Failure:
    kind: FailureKind
    code: str
    message: str
    retryable: bool = True
    retry_after: timedelta | None = None
    unsent: bool = False  # No call under this key, now or before, can have taken money.
    method: DeclinedMethod | None = None  # Set if it was declined for good.
    tried: Method | None = None  # What was declined, for good or not.
    most_retries: int | None = None  # The automatic retries that the method's network allows.
    grace_waits: bool = False  # `retry_after` is the network's advice, and grace waits for it.
    is_our_limit: bool = False  # The merchant's cap: no fault of the customer's.


@dataclass(frozen=True, slots=True)
class Withdrawn:
    """The payment was called off for good, without having been declined."""


Answer = Paid | Undecided | Withdrawn | Failure


class Result(StrEnum):
    COMPLETED = "completed"
    FAILED = "failed"
    PENDING = "pending"
    REQUEUED = "requeued"
    SKIPPED = "skipped"  # A duplicate or stale message, or a lease that was taken over.


@dataclass(frozen=True, slots=True)
class Outcome:
    result: Result
    operation_id: UUID
    operation: Operation | None = None
    entitlement: Entitlement | None = None


@dataclass(frozen=True, slots=True)
class Bill:
    idempotency_key: str
    body: str
    is_resend: bool = False
    payment_id: str | None = None  # What the gateway had us remember.
    withdraw: bool = False  # Call the payment off or find it made, but do not make it.
    last_paid_start: datetime | None = None  # We know of each payment for a start up to this.
    payment_method_id: str | None = None  # Goes ahead of the customer's default.
    plan_name: str | None = None
    declined_methods: tuple[DeclinedMethod, ...] = ()  # Not to be sent while they are unchanged.
    resting_cards: tuple[str, ...] = ()  # Their networks ask for a wait, so others go first.
    key_number: int = 1  # Among its statement's keys, whichever periods those were for.


@dataclass(frozen=True, slots=True)
class Claim:
    """A worker's right to finish an attempt after the transaction that began it."""

    operation_id: UUID
    fence: int
    bill: Bill | None


@dataclass(frozen=True, slots=True)
class Moment:
    """What an attempt needs to know of the world."""

    now: datetime
    lease_until: datetime
    gateway: GatewayKind | None
    luck: float  # In [0, 1]; spreads retries out.
    braked: bool = False
