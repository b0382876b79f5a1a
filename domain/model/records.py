"""What is stored about an entitlement. Each field is a column of the same name."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid5

from uuid_utils.compat import uuid7

from domain.calendar import Calendar, find_zone, parse_term
from domain.catalog.terms import AddonTerms, GivenDiscount, Money, Terms
from domain.model.credits import Balance, Lot, Share
from domain.model.expectation import Expectation
from domain.model.facts import (
    Backlog,
    Cancellation,
    ChangedDebt,
    DeclinedMethod,
    Dunning,
    Fall,
    ListPrice,
    Method,
    NextBill,
    Notice,
    Outage,
    PackOrder,
    Pause,
    Reminder,
    Request,
    Setback,
    Undone,
    Upgrade,
    UsedKeys,
)
from domain.model.particulars import Particulars
from domain.model.states import (
    OPEN_STATUSES,
    BillKind,
    ChargeState,
    EffectiveState,
    EntitlementStatus,
    FailureKind,
    GatewayKind,
    LapseCause,
    LedgerOperation,
    OperationKind,
    OperationStatus,
    PeriodKind,
    RefundKind,
    RenewalReason,
    SourceType,
    StatementStatus,
)
from domain.pricing.discounts import undiscounted
from domain.pricing.lines import LineKind, Lines
from domain.pricing.purchases import Purchase, lines_of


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
    first_plan_key: str  # What an operation or a ledger entry with no plan of its own was on.
    owner_id: str
    owner_name: str | None
    owner_type: str | None
    owner_type_name: str | None
    resources: list[dict[str, Any]]
    external_reference: str | None
    time_zone: str
    starts_at: datetime
    created_at: datetime
    ends_at: datetime  # Of its last period,
    period_number: int = 1  # which has this number.
    status: EntitlementStatus = EntitlementStatus.ACTIVE
    billing_customer_id: str | None = None
    payment_method_id: str | None = None
    method: Method | None = None  # The one that was last charged, or saved on their page.
    email: str | None = None
    email_changes: int | None = None  # Each ends the links that were made before it.
    erased_at: datetime | None = None
    locale: str | None = None  # None follows the installation's.
    pays_by_invoice: bool = False
    trial_ends_at: datetime | None = None

    # What was agreed.
    seats: int = 1
    own_price: Money | None = None
    currency: str | None = None
    addons: tuple[AddonTerms, ...] | None = None
    discount: GivenDiscount | None = None
    discounts_had: tuple[str, ...] | None = None  # The key of each that it was ever given.
    bought: Purchase | None = None  # With add-ons: whose limits the balances are the sum of.
    next_terms: Terms | None = None  # They wait for the next renewal.
    cycles_left: int | None = None  # Renewals to come. None is without end.
    renewal_reason: RenewalReason | None = None  # A cancel leaves it, for the uncancel.
    cancellation: Cancellation | None = None
    pause: Pause | None = None
    pause_on_hold: Pause | None = None  # It waits out a suspension, which its end must not lift.

    # What is owed.
    debt: Purchase | None = None  # A bill that billing was asked for, and did not pay.
    carried: tuple[Money, ...] | None = None  # For the next bill in each currency; see `carrying`.
    backlog: tuple[Backlog, ...] | None = None  # Oldest first.
    used_keys: tuple[UsedKeys, ...] | None = None  # Of periods that could be billed again.
    dunning: Dunning | None = None
    declined_methods: tuple[DeclinedMethod, ...] | None = None  # They outlast the debt.
    changed_debt: ChangedDebt | None = None
    fall: Fall | None = None
    served_until: datetime | None = None  # When access last ended while an invoice was open.
    catch_up_until: datetime | None = None  # No period that starts by then is too far behind.

    # What the customer has been told.
    reminder: Reminder | None = None
    ending_reminder: Reminder | None = None
    last_word: NextBill | None = None  # What the newest mail said, until that bill is paid.
    known_prices: tuple[ListPrice, ...] | None = None  # Of today's plan, and of a waiting one.
    notices: tuple[Notice, ...] | None = None  # Oldest first. Only the last may be unsent.

    operation_id: UUID | None = None  # Of the newest renewal, open or not.
    upgrade_id: UUID | None = None  # The operation of an upgrade that is not settled yet.
    pack_id: UUID | None = None  # The same of a pack.
    replaced: "Replaced | None" = None  # By the last upgrade, while that can be undone.
    wake_at: datetime | None = None  # When time alone next changes something; see `timeline`.
    changed_at: datetime | None = None  # No rule runs on it at an earlier time than this.
    event_count: int = 0  # Numbers its events, which may arrive in any order.
    number: int | None = None
    row_version: UUID | None = None

    @property
    def grace_ends_at(self) -> datetime | None:
        return self.dunning.grace_ends_at if self.dunning else None

    @property
    def past_purchase(self) -> Purchase | None:
        """What the next period is billed as, if it was over before the terms changed."""
        return self.backlog[0].purchase if self.backlog else None

    @property
    def has_fallen_back(self) -> bool:
        return self.fall is not None and self.fall.at is not None

    @property
    def paused(self) -> bool:
        return self.pause is not None

    @property
    def is_suspended(self) -> bool:
        """By an operator or a chargeback. A pause has the same status while it stands still."""
        return self.status is EntitlementStatus.SUSPENDED and not self.paused

    @property
    def resumes_at(self) -> datetime | None:
        return self.pause.until if self.pause else None

    @property
    def terms(self) -> Terms:
        return Terms(self.plan_key, self.seats, self.own_price, self.currency, self.addons or ())

    @property
    def coming_terms(self) -> Terms:
        """What the next bill to be drawn up is for."""
        return self.next_terms or self.terms

    def carried_in(self, currency: str) -> Decimal:
        amounts = (each.amount for each in self.carried or () if each.currency == currency)
        return next(amounts, Decimal(0))

    def agree(self, now: Terms, coming: Terms) -> None:
        self.plan_key, self.seats = now.plan_key, now.seats
        # A price matters only to the next bill, so by itself it has nothing to wait for.
        now, self.next_terms = (
            (coming, None) if coming.differs_only_in_price_from(now) else (now, coming)
        )
        self.own_price, self.currency, self.addons = now.price, now.currency, now.addons or None


@dataclass(slots=True)
class Operation:
    id: UUID
    entitlement_id: UUID
    policy_id: UUID
    plan_key: str | None  # The plan that it bills. None stands for the entitlement's first.
    kind: OperationKind
    period_number: int  # The period that it follows or, once completed, the one it added.
    status: OperationStatus

    # Derived by `renewal.schedule`, for the scan and the lists.
    due_at: datetime
    run_at: datetime | None  # None while it runs, waits for an operator or is over.
    priced: bool  # Chooses the queue.
    held: bool = False  # The scan passes over it, since the entitlement is suspended or paused.
    expected: Expectation | None = None  # Of an open renewal; see `timeline.conclude`.

    # Getting it to one worker.
    queued_until: datetime | None = None
    republished: int = 0
    lease_until: datetime | None = None
    fence: int = 0

    # What has happened to it.
    request: Request | None = None  # The last one.
    upgrade: Upgrade | None = None
    pack: PackOrder | None = None
    stopped_at: datetime | None = None  # Outside the schedule: a later cancel or pause.
    undone: Undone | None = None
    attempt_count: int = 0
    setback: Setback | None = None
    outage: Outage | None = None
    failure_kind: FailureKind | None = None
    failure_code: str | None = None
    failure_message: str | None = None
    completed_at: datetime | None = None
    cancellation: Cancellation | None = None
    row_version: UUID | None = None

    @property
    def is_open(self) -> bool:
        return self.status in OPEN_STATUSES

    @property
    def outside(self) -> Upgrade | PackOrder | None:
        """Its bill outside the schedule. None on a renewal."""
        return self.upgrade or self.pack

    @property
    def bill_kind(self) -> BillKind:
        if self.pack:
            return BillKind.PACK
        return BillKind.UPGRADE if self.upgrade else BillKind.RENEWAL

    @property
    def correlation(self) -> str:
        return (self.request and self.request.correlation_id) or str(self.id)

    @property
    def requested_by(self) -> str | None:
        """Who asked for the attempt that is to come, if not the schedule."""
        return self.request.by if self.request and not self.request.is_answered else None

    @property
    def starts_at(self) -> datetime | None:
        """Where a request has moved the start of its period to."""
        return self.request.starts_at if self.request else None

    @property
    def is_backdated(self) -> bool:
        return self.request is not None and self.request.is_backdated

    @property
    def external_reference(self) -> str | None:
        return self.request.external_reference if self.request else None

    def close_request(self) -> None:
        if self.request:
            self.request = replace(self.request, is_answered=True, is_backdated=False)

    def forget_start(self) -> None:
        if self.request:
            self.request = replace(self.request, starts_at=None, is_backdated=False)

    def is_due(self, now: datetime) -> bool:
        return self.run_at is not None and self.run_at <= now and not self.held


@dataclass(slots=True)
class Statement:
    """The bill of a priced renewal. Each key that it is sent under is a Charge."""

    id: UUID
    operation_id: UUID
    created_at: datetime
    updated_at: datetime
    purchase: Purchase
    key_number: int = 0  # Of its newest charge.
    history: dict[str, str] = field(default_factory=dict)  # When each status was last entered.
    status: StatementStatus = StatementStatus.GENERATED
    invoice_reference: str | None = None
    pending_since: datetime | None = None  # Billing's first "pending", under any key.
    carried: Decimal = Decimal(0)  # Its `carried` line, which `purchase` leaves out.
    row_version: UUID | None = None

    def move(self, status: StatementStatus, now: datetime) -> None:
        self.status = status
        self.updated_at = now
        self.history = {**self.history, status: now.isoformat()}


@dataclass(slots=True)
class Charge:
    """One idempotency key: what it asked billing for, and how it was answered."""

    statement_id: UUID
    number: int
    created_at: datetime
    body: str  # Sent as it is, byte for byte.
    plan_key: str
    amount: Decimal
    currency: str
    # The period that a payment buys; see Coverage.
    anchor: datetime
    term: str
    end_index: int
    starts_at: datetime
    ends_at: datetime
    skipped: int
    gateway: GatewayKind
    payment_id: str | None = None  # The gateway's own.
    state: ChargeState = ChargeState.UNKNOWN
    answered_at: datetime | None = None
    failure_code: str | None = None
    period_key: str | None = None  # None outside the schedule, or from an earlier release.
    external_reference: str | None = None  # Of a payment made elsewhere. Each counts once.
    refunded: Decimal = Decimal(0)  # The sum of its statement's refunds and chargebacks.
    surplus: Decimal = Decimal(0)  # What it paid too much, which was carried for the customer.
    surplus_refunded: Decimal = Decimal(0)  # The part of `refunded` that cancelled a carried sum.

    @property
    def kept(self) -> Decimal:
        """Never below zero, though a chargeback can take more than was left."""
        return max(Decimal(0), self.amount - self.refunded)

    @property
    def idempotency_key(self) -> str:
        return self.period_key or f"{self.statement_id}-{self.number}"


@dataclass(slots=True)
class Refund:
    """Money of a paid statement that went back."""

    id: UUID
    statement_id: UUID
    kind: RefundKind
    amount: Decimal
    currency: str
    refunded_at: datetime  # When the money moved.
    recorded_at: datetime
    actor_id: str
    external_reference: str | None  # Each counts once.


@dataclass(slots=True)
class Period:
    entitlement_id: UUID
    number: int
    kind: PeriodKind
    starts_at: datetime
    ends_at: datetime  # It may equal the start: see `is_cut_short`.
    # It ends on boundary `end_index` of the calendar made of `anchor` and `term`.
    anchor: datetime
    term: str
    end_index: int
    # What it was sold as. A paid upgrade changes these; a gift does not.
    plan_key: str
    seats: int
    amount: Decimal | None = None  # For a whole term. None if it costs nothing.
    currency: str | None = None
    own_price: Money | None = None  # What a change for now to another plan dropped.
    operation_id: UUID | None = None
    skipped: int = 0  # Whole periods left out before this one.
    is_cut_short: bool = False  # An upgrade set its end. A billed grant starts with an empty one.
    is_repriced: bool = True  # False only if the one before had its amount, currency and term.
    refunded: Decimal = Decimal(0)  # The part of `amount` that went back, or was a gift.
    lines: Lines | None = None  # Read them as `sold_lines`.
    discount: GivenDiscount | None = None  # It is off `amount`, and comes off its upgrades.

    @property
    def terms(self) -> Terms:
        addons = tuple(
            AddonTerms(line.key, line.quantity, Money(line.amount / line.quantity, self.currency))
            for line in self.lines or ()
            if line.kind is LineKind.ADDON and line.key and self.currency
        )
        return Terms(self.plan_key, self.seats, addons=addons)

    @property
    def agreed_terms(self) -> Terms:
        """What a return to its plan brings back."""
        return replace(self.terms, price=self.own_price)

    @property
    def sold_lines(self) -> Lines:
        return lines_of(self.terms, self._total, self.lines)

    @property
    def cost(self) -> Money | None:
        return self._total if self.amount else None

    @property
    def _total(self) -> Money | None:
        """Zero only where a discount took all of it."""
        if self.amount is None or self.currency is None or not (self.amount or self.discount):
            return None
        return Money(self.amount, self.currency)

    @property
    def sold(self) -> Purchase | None:
        """Its prices before any discount, if it has any. The limits are with the balances."""
        sold = Purchase(self.terms, self.term, {}, self._total, self.sold_lines, self.discount)
        return undiscounted(sold) if sold.total else None

    @property
    def kept(self) -> Decimal:
        """What it was sold for, less refunds."""
        return max(Decimal(0), (self.amount or 0) - self.refunded)

    def last_term(self, time_zone: str) -> tuple[datetime, datetime]:
        """The period itself, unless an import has made one period of several terms."""
        calendar = Calendar(self.anchor, parse_term(self.term), find_zone(time_zone))
        term_starts_at = calendar.boundary(self.end_index - 1)
        # Counted back in a new time zone, one term can be short by an hour, or by a month's end.
        slack = min(timedelta(days=4), calendar.term.average_length / 7)
        is_one_term = term_starts_at - self.starts_at < slack
        return self.starts_at if is_one_term else term_starts_at, self.ends_at


@dataclass(frozen=True, slots=True)
class Replaced:
    """How a subscription stood when an upgrade took effect."""

    operation_id: UUID
    terms: Terms
    coming_terms: Terms
    periods: tuple[Period, ...]  # The present one, and any free time after it.
    balances: tuple[Balance, ...]
    bought: Purchase | None = None
    trial_ends_at: datetime | None = None
    cycles_left: int | None = None
    renewal_reason: RenewalReason | None = None
    used_keys: tuple[UsedKeys, ...] | None = None
    known_prices: tuple[ListPrice, ...] | None = None
    notices: tuple[Notice, ...] | None = None
    discount: GivenDiscount | None = None
    discounts_had: tuple[str, ...] | None = None
    forgiven: Decimal = Decimal(0)  # What was carried, and has been dropped since.
    # Only if the upgrade withdrew them, and no later one has taken their place.
    cancellation: Cancellation | None = None
    pause: Pause | None = None


@dataclass(slots=True)
class Lapse:
    """A stretch without access."""

    id: UUID
    entitlement_id: UUID
    cause: LapseCause
    starts_at: datetime
    stopped_at: datetime | None = None  # When the cancel, pause or suspension was asked for.
    ends_at: datetime | None = None
    # When the customer came back, and so pays from. None if it makes no difference to the bill.
    returned_at: datetime | None = None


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
    plan_key: str | None  # As on an operation.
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
    paid_from: tuple[Share, ...] | None = None  # Of a consume, in the order in which they paid.
    particulars: Particulars | None = None


Record = (
    Entitlement
    | Operation
    | Statement
    | Charge
    | Refund
    | Balance
    | Lot
    | Period
    | Lapse
    | Attempt
    | LedgerEntry
)
