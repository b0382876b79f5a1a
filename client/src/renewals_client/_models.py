"""What calls answer, and what the worker sends. Times are in UTC."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar

# The API writes a state as its position here.
STATES = ("not_started", "active", "in_grace", "suspended", "expired", "revoked", "exhausted")


@dataclass(frozen=True, kw_only=True)
class Line:
    """A part of an amount, which is the exact sum of its lines. Later releases may add kinds."""

    kind: str
    key: str | None
    description: str
    quantity: int
    amount: Decimal  # Of either sign, for the whole quantity.


@dataclass(frozen=True, kw_only=True)
class Money:
    amount: Decimal
    currency: str
    quote: str | None = field(default=None, compare=False, repr=False)  # Of `upgrade_price`.
    lines: tuple[Line, ...] = field(default=(), compare=False, repr=False)  # Likewise.


@dataclass(frozen=True, kw_only=True)
class PlanLimit:
    key: str
    quantity: float
    unlimited: bool
    low: float | None = None


@dataclass(frozen=True, kw_only=True)
class Addon:
    """Its prices and limits are for one of it, whatever the seats."""

    id: str
    name: str
    prices: dict[str, Decimal]  # By currency.
    limits: list[PlanLimit]

    _names: ClassVar[dict[str, str]] = {"name": "DisplayName"}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Its price and limits are for one seat."""

    id: str
    name: str
    term: str
    price: Money | None
    limits: list[PlanLimit]
    closed: bool
    prices: dict[str, Decimal] = field(default_factory=dict)  # By currency, with that of `price`.
    addons: tuple[Addon, ...] = ()

    _names: ClassVar[dict[str, str]] = {"name": "DisplayName"}


@dataclass(frozen=True, kw_only=True)
class Access:
    """It is true if `allowed` is."""

    allowed: bool
    reason: str
    subscription_id: str | None
    plan: str | None
    balance: float | None
    unlimited: bool
    ends_at: datetime | None

    _names: ClassVar[dict[str, str]] = {"plan": "PlanId"}

    def __bool__(self) -> bool:
        return self.allowed


@dataclass(frozen=True, kw_only=True)
class NextRenewal:
    at: datetime
    plan: str
    seats: int
    amount: Decimal
    currency: str | None
    lines: tuple[Line, ...] = field(default=(), compare=False)

    _names: ClassVar[dict[str, str]] = {"at": "AtUtc", "plan": "PlanId"}


@dataclass(frozen=True, kw_only=True)
class Discount:
    key: str
    name: str
    percent: Decimal
    periods_left: int | None  # Priced ones that have yet to begin. None is without end.

    _names: ClassVar[dict[str, str]] = {"name": "DisplayName"}


@dataclass(frozen=True, kw_only=True)
class Subscription:
    id: str
    owner: str
    plan: str
    seats: int
    state: str
    has_access: bool
    starts_at: datetime
    ends_at: datetime
    trial_ends_at: datetime | None
    grace_ends_at: datetime | None
    next_renewal: NextRenewal | None
    is_cancelled: bool
    is_paused: bool
    paused_until: datetime | None
    email: str | None
    time_zone: str
    external_reference: str | None
    carried: tuple[Money, ...] = ()  # For the next bill in each currency. Below zero, it comes off.
    price: Money | None = None  # Its own, for one seat, in place of the plan's.
    currency: str | None = None  # As chosen. None is that of `price`, or else the plan's.
    addons: dict[str, int] = field(default_factory=dict, hash=False)
    discount: Discount | None = None
    pays_by_invoice: bool = False
    billing_customer_id: str | None = None
    locale: str | None = None

    _names: ClassVar[dict[str, str]] = {"state": "EffectiveState"}


@dataclass(frozen=True, kw_only=True)
class Switch:
    upgraded: bool  # Or the terms change at the next renewal.
    subscription: Subscription


@dataclass(frozen=True, kw_only=True)
class Consumption:
    id: str
    subscription_id: str
    balance: float | None

    _names: ClassVar[dict[str, str]] = {"balance": "BalanceAfter"}


@dataclass(frozen=True, kw_only=True)
class Payment:
    id: str
    kind: str  # "Payment", "Refund" or "Chargeback".
    paid_at: datetime
    amount: Decimal  # Negative if the money went back.
    currency: str
    subscription_id: str
    operation_id: str  # For `record_refund` and `undo`.
    is_upgrade: bool
    is_pack: bool
    invoice_reference: str | None = None  # Billing's own id for the payment.

    _names: ClassVar[dict[str, str]] = {"amount": "NetAmount"}


@dataclass
class Reservation:
    """Unless you set `used`, a block that ends uses all of it, and one that raises uses none."""

    consumption: Consumption
    quantity: float
    used: float | None = None


@dataclass(frozen=True, kw_only=True)
class Event:
    """A field that its `type` does not have is None. `data` holds all that was sent."""

    id: str
    type: str
    timestamp: datetime
    data: dict[str, Any] = field(repr=False)  # It can hold a link to the customer's page.
    owner: str
    subscription_id: str
    plan: str
    has_access: bool
    sequence: int
    ends_at: datetime
    operation_id: str | None = None  # For `record_payment` and `undo`.
    grace_ends_at: datetime | None = None
    customer_url: str | None = field(default=None, repr=False)
    amount: Decimal | None = None
    currency: str | None = None
    lines: tuple[Line, ...] = ()
    reason_code: str | None = None
    failure_code: str | None = None
    failure_message: str | None = None
    will_retry: bool | None = None
    next_attempt_at: datetime | None = None
    limit_key: str | None = None
    balance: float | None = None


@dataclass(frozen=True, kw_only=True)
class Bill:
    """Charge each `idempotency_key` at most once. The methods make the JSON to answer with."""

    idempotency_key: str
    owner: str
    subscription_id: str
    plan: str
    amount: Decimal
    currency: str
    period_starts_at: datetime
    period_ends_at: datetime
    external_reference: str | None
    seats: int = 1
    billing_customer_id: str | None = None
    kind: str = "renewal"
    lines: tuple[Line, ...] = ()  # Empty on a bill that an earlier release first sent.

    def paid(self, reference: str | None = None) -> dict[str, Any]:
        return {"Outcome": "paid", "ExternalReference": reference}

    def pending(self) -> dict[str, Any]:
        return {"Outcome": "pending"}

    def declined(
        self, code: str, message: str | None = None, *, retryable: bool = True
    ) -> dict[str, Any]:
        reason = {"FailureCode": code, "FailureMessage": message, "Retryable": retryable}
        return {"Outcome": "declined", **reason}
