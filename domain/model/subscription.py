"""An entitlement with all that the rules read and change. It is locked and saved as one."""

from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple
from uuid import UUID

from domain.catalog.plans import Plan, Policy, stored_plan, stored_policy
from domain.catalog.terms import Purchase
from domain.errors import Conflict
from domain.model import prices, standing
from domain.model.credits import Balance, Lot
from domain.model.facts import Announcement
from domain.model.job import Job
from domain.model.records import (
    Charge,
    Entitlement,
    Lapse,
    LedgerEntry,
    Operation,
    Period,
    Record,
    Refund,
    Statement,
    new_id,
)
from domain.model.states import (
    EffectiveState,
    EntitlementStatus,
    EventType,
    LedgerOperation,
    SourceType,
)

SYSTEM_USER = "system"
ZERO = Decimal(0)

WITH_ACCESS = (EffectiveState.ACTIVE, EffectiveState.IN_GRACE, EffectiveState.EXHAUSTED)


class Event(NamedTuple):
    type: EventType
    operation: Operation | None = None  # Of a change, the newest once the transaction ends.
    reason: str | None = None
    refund: Refund | None = None
    announcement: Announcement | None = None


class Caveat(NamedTuple):
    """A command was carried out, but perhaps not as its sender expects."""

    code: str
    message: str
    field: str


@dataclass(slots=True)
class Cause:
    """Who changed something, through what and why. The ledger keeps all of it."""

    actor_id: str
    source_type: SourceType
    correlation_id: str
    source_data: str | None = None
    external_reference: str | None = None
    reason_code: str | None = None
    reason_text: str | None = None
    operation_id: UUID | None = None


@dataclass(frozen=True, slots=True)
class Offer:
    """A plan as the catalog has it today, with the newest version of its policy.

    Documents are parsed on use, so that a corrupt one still lets a failure be recorded.
    """

    plan_key: str
    plan_document: str
    policy_id: UUID
    policy_document: str

    @property
    def plan(self) -> Plan:
        return stored_plan(self.plan_document)

    @property
    def policy(self) -> Policy:
        return stored_policy(self.policy_document)


@dataclass(slots=True)
class Subscription:
    entitlement: Entitlement
    offer: Offer  # Of the plan in its coming terms.
    periods: list[Period]  # The last that was not free time, and any free time after it.
    balances: dict[str, Balance] = field(default_factory=dict)
    lapses: list[Lapse] = field(default_factory=list)  # Those that last beyond the paid time.
    renewal: Job | None = None  # The newest; older ones never change.
    upgrade: Job | None = None  # Until it is closed and billing has answered.
    upgrade_offer: Offer | None = None  # Of the plan that it buys.
    # For each limit, its unspent top-ups with a date: the first to lapse comes first.
    lots: dict[str, list[Lot]] = field(default_factory=dict)
    added: list[Record] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def copy(self) -> "Subscription":
        """To try something on. The rules replace a record's values and never change them."""
        return Subscription(
            copy(self.entitlement),
            self.offer,
            [copy(period) for period in self.periods],
            {key: copy(balance) for key, balance in self.balances.items()},
            [copy(lapse) for lapse in self.lapses],
            self.renewal and self.renewal.copy(),
            self.upgrade and self.upgrade.copy(),
            self.upgrade_offer,
            {key: [copy(lot) for lot in lots] for key, lots in self.lots.items()},
        )

    @property
    def period(self) -> Period:
        """The last that was not free time."""
        return self.periods[0]

    @property
    def term(self) -> str:
        """Of the calendar that it is on."""
        return self.periods[-1].term

    @property
    def open_lapse(self) -> Lapse | None:
        return self.lapses[-1] if self.lapses and self.lapses[-1].ends_at is None else None

    @property
    def returned_at(self) -> datetime | None:
        """The last return after the paid time's end."""
        for lapse in reversed(self.lapses):
            if lapse.returned_at and lapse.returned_at > self.entitlement.ends_at:
                return lapse.returned_at
        return None

    @property
    def wants_renewal(self) -> bool:
        entitlement = self.entitlement
        if self.is_paid_ahead:  # A stop applies after that period.
            return True
        if entitlement.cancellation or entitlement.status is EntitlementStatus.REVOKED:
            return False
        # Only a stop ends the asking about a bill that may have been charged.
        return bool(entitlement.renewal_reason or (self.open_operation and self.unanswered_charge))

    @property
    def jobs(self) -> list[Job]:
        return [job for job in (self.upgrade, self.renewal) if job]

    def job(self, operation_id: UUID) -> Job | None:
        """None if that operation is history."""
        return next((job for job in self.jobs if job.operation.id == operation_id), None)

    def stops(self, job: Job) -> bool:
        """No payment may be started for it."""
        entitlement = self.entitlement
        on_hold = entitlement.paused or entitlement.status is EntitlementStatus.SUSPENDED
        is_exempt = job is self.upgrade or job.is_paid_ahead
        return (on_hold and not is_exempt) or not job.operation.is_open

    def follows_a_payment(self, job: Job) -> bool:
        """Asking about it cannot start a payment, so nothing stops the asking."""
        charge = job.unanswered_charge
        if charge is None:
            return False
        return job.payment_is_pending or (charge.gateway.can_withdraw and self.stops(job))

    def purchase_for(self, job: Job) -> Purchase:
        upgrade = job.operation.upgrade
        return replace(upgrade.purchase, total=upgrade.total) if upgrade else self.purchase

    # The rest is about the renewal.

    @property
    def operation(self) -> Operation | None:
        return self.renewal.operation if self.renewal else None

    @property
    def statement(self) -> Statement | None:
        return self.renewal.statement if self.renewal else None

    @property
    def charge(self) -> Charge | None:
        return self.renewal.charge if self.renewal else None

    @property
    def operation_policy(self) -> Policy:
        return self.renewal.policy if self.renewal else self.offer.policy

    @property
    def open_operation(self) -> Operation | None:
        return self.renewal.operation if self.renewal and self.renewal.operation.is_open else None

    @property
    def unanswered_charge(self) -> Charge | None:
        return self.renewal.unanswered_charge if self.renewal else None

    @property
    def payment_is_pending(self) -> bool:
        return self.renewal is not None and self.renewal.payment_is_pending

    @property
    def is_paid_ahead(self) -> bool:
        return self.renewal is not None and self.renewal.is_paid_ahead

    @property
    def awaits_first_payment(self) -> bool:
        return self.entitlement.period_number == 0

    @property
    def must_pay_first(self) -> bool:
        """There is no access until a bill is paid."""
        return self.entitlement.status is EntitlementStatus.EXPIRED or self.awaits_first_payment

    @property
    def purchase(self) -> Purchase:
        """What the renewal buys. A bill stands for as long as it is for the agreed terms."""
        if self.statement and (self.unanswered_charge or self.is_paid_ahead):
            return self.statement.purchase
        if past := self.entitlement.past_purchase:
            return past
        if debt := self.entitlement.debt:
            for bill in (debt, self.statement and self.statement.purchase):
                if bill and bill.terms == self.entitlement.coming_terms:
                    return bill
        return self.todays_purchase

    @property
    def todays_purchase(self) -> Purchase:
        return prices.todays_purchase(self)

    @property
    def limits(self) -> dict[str, Balance]:
        """Less the empty balances of limits that the plan no longer has."""
        return {key: limit for key, limit in self.balances.items() if limit.is_a_limit}

    @property
    def is_cancelled(self) -> bool:
        """Somebody has stopped the renewals, and has not taken that back."""
        return self.entitlement.cancellation is not None

    @property
    def next_attempt_at(self) -> datetime | None:
        operation, resumes_at = self.operation, self.entitlement.resumes_at
        if operation is None or operation.run_at is None:
            return None
        if self.renewal and operation.held and self.stops(self.renewal):
            return resumes_at and max(resumes_at, operation.run_at)
        return operation.run_at

    def next_expiry(self, key: str) -> datetime | None:
        lots = self.lots.get(key)
        return lots[0].expires_at if lots else None

    def refuse_if_suspended(self) -> None:
        if self.entitlement.status is EntitlementStatus.SUSPENDED:
            raise Conflict("suspended", "The subscription is suspended. Resume it first.")

    def refuse_if_revoked(self) -> None:
        if self.entitlement.status is EntitlementStatus.REVOKED:
            raise Conflict("revoked", "The subscription is revoked.")

    def refuse_if_upgrading(self) -> None:
        if self.upgrade:
            message = f"The upgrade {self.upgrade.operation.id} is open. Wait for its outcome."
            raise Conflict("upgrade_open", message)

    def refuse_if_paid_ahead(self) -> None:
        if self.is_paid_ahead:
            raise Conflict("paid_ahead", "The next period is paid already. Wait until it starts.")

    def expiry(self) -> datetime | None:
        return standing.expiry(self)

    def effective_state(self, now: datetime) -> EffectiveState:
        return standing.effective_state(self, now)

    def has_access(self, now: datetime) -> bool:
        return self.effective_state(now) in WITH_ACCESS

    def by_the_clock(self, reason: str) -> Cause:
        operation = self.open_operation
        return Cause(
            SYSTEM_USER,
            SourceType.SYSTEM,
            operation.correlation if operation else str(self.entitlement.id),
            reason_code=reason,
            operation_id=operation.id if operation else None,
        )

    def tell(self, reason: str) -> None:
        """Let the host application know of a change that has no event type of its own."""
        self.events.append(Event(EventType.ENTITLEMENT_CHANGED, reason=reason))

    def warn(self, code: str, message: str, field: str) -> None:
        self.warnings.append(Caveat(code, message, field))

    def note(self, reason: str, cause: Cause, now: datetime) -> LedgerEntry:
        """Put a change that no ledger operation names on record, as an Adjust of nothing."""
        self.tell(reason)
        named = replace(cause, reason_code=cause.reason_code or reason)
        return self.post(LedgerOperation.ADJUST, named, now)

    def post(
        self,
        operation: LedgerOperation,
        cause: Cause,
        now: datetime,
        limit_key: str | None = None,
        quantity: Decimal = ZERO,
        reverses_id: UUID | None = None,
    ) -> LedgerEntry:
        """Append to the ledger. A balance changes only here, so it equals its entries' sum."""
        entitlement = self.entitlement
        balance_after = None
        if limit_key is not None:
            limit = self.balances[limit_key]
            limit.balance = balance_after = limit.balance + quantity
        entry = LedgerEntry(
            id=new_id(),
            entitlement_id=entitlement.id,
            plan_key=entitlement.plan_key,
            operation=operation,
            entitlement_status=entitlement.status,
            effective_state=self.effective_state(now),
            period_number=entitlement.period_number,
            limit_key=limit_key,
            quantity=quantity,
            balance_after=balance_after,
            reverses_id=reverses_id,
            operation_id=cause.operation_id,
            reason_code=cause.reason_code,
            reason_text=cause.reason_text,
            source_type=cause.source_type,
            source_data=cause.source_data,
            external_reference=cause.external_reference,
            actor_id=cause.actor_id,
            correlation_id=cause.correlation_id,
            occurred_at=now,
        )
        self.added.append(entry)
        return entry
