"""What the rules work on: what is stored, what follows from it, and what they have added."""

from copy import copy
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple
from uuid import UUID

from domain.catalog.plans import Policy
from domain.catalog.terms import Money, Terms
from domain.errors import Conflict
from domain.model import prices, standing
from domain.model.credits import Balance
from domain.model.facts import Announcement
from domain.model.job import Job
from domain.model.particulars import Particulars
from domain.model.records import (
    Charge,
    LedgerEntry,
    Operation,
    Record,
    Refund,
    new_id,
)
from domain.model.states import (
    EffectiveState,
    EntitlementStatus,
    EventType,
    LedgerOperation,
    SourceType,
)
from domain.model.stored import Stored
from domain.pricing.bills import Itemized, bill_of, carried_line
from domain.pricing.discounts import discounted
from domain.pricing.purchases import Purchase

SYSTEM_USER = "system"
ZERO = Decimal(0)

WITH_ACCESS = (EffectiveState.ACTIVE, EffectiveState.IN_GRACE, EffectiveState.EXHAUSTED)


class Event(NamedTuple):
    type: EventType
    operation: Operation | None = None  # Of a change, the newest once the transaction ends.
    reason: str | None = None
    refund: Refund | None = None
    announcement: Announcement | None = None
    bill: Itemized | None = None  # That was paid, or is announced.
    charge: Charge | None = None  # That failed. A fall-back may close its renewal at once.
    left: Terms | None = None  # By a fall-back.
    balance: Balance | None = None  # As a consume left it.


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


@dataclass(slots=True)
class Subscription(Stored):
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
            self.least_bills,
            self.fallback,
            self.pack and self.pack.copy(),
        )

    def purchase_for(self, job: Job) -> Purchase:
        outside = job.operation.outside
        return outside.billed if outside else self.purchase

    def bill_for(self, job: Job) -> Itemized | None:
        """What the customer is asked to pay. None if it is free."""
        purchase = self.purchase_for(job)
        return bill_of(purchase, self.carried_for(job, purchase)) if purchase.has_a_bill else None

    @property
    def bill(self) -> Itemized | None:
        """The renewal's."""
        return self.bill_of_renewal(self.purchase)

    def bill_of_renewal(self, purchase: Purchase) -> Itemized | None:
        return bill_of(purchase, self.carried_for(None, purchase)) if purchase.has_a_bill else None

    def carried_for(self, job: Job | None, purchase: Purchase) -> Decimal:
        """The `carried` line of that job's bill, or else the renewal's."""
        if job and job.operation.outside:
            return job.operation.outside.carried
        if self.statement and (self.unanswered_charge or self.is_paid_ahead):
            return self.statement.carried
        price = purchase.total if purchase.has_a_bill else None
        return self.carried_onto(price, self.offer.policy) if price else ZERO

    def carried_onto(self, price: Money, policy: Policy) -> Decimal:
        """The `carried` line of a bill that is drawn up now."""
        least = self.least_bill(price.currency, policy)
        return carried_line(price.amount, self.waiting_in(price.currency), least)

    def least_bill(self, currency: str, policy: Policy) -> Decimal:
        return policy.least_bill.get(currency, self.least_bills.get(currency, ZERO))

    def waiting_in(self, currency: str) -> Decimal:
        """What is carried, less the part on an unpaid pack's bill. No other bill waits for that."""
        carried, operation = (
            self.entitlement.carried_in(currency),
            self.pack and self.pack.operation,
        )
        if operation and operation.pack and operation.completed_at is None:
            return carried - operation.pack.carried * (operation.pack.total.currency == currency)
        return carried

    @property
    def purchase(self) -> Purchase:
        """What the renewal buys. A bill stands for as long as it is for the agreed terms."""
        if self.statement and (self.unanswered_charge or self.is_paid_ahead):
            return self.statement.purchase
        if past := self.entitlement.past_purchase:
            return discounted(past, self.entitlement.discount)
        if debt := self.entitlement.debt:
            for bill in (debt, self.statement and self.statement.purchase):
                if bill and bill.terms == self.entitlement.coming_terms:
                    return discounted(bill, self.entitlement.discount)
        return self.todays_purchase

    @property
    def todays_purchase(self) -> Purchase:
        return prices.todays_purchase(self)

    def refuse_if_suspended(self) -> None:
        if self.entitlement.status is EntitlementStatus.SUSPENDED:
            state = "paused" if self.entitlement.paused else "suspended"
            raise Conflict("suspended", f"The subscription is {state}. Resume it first.")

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

    def note(self, what: Particulars | str, cause: Cause, now: datetime) -> LedgerEntry:
        """Put a change that no ledger operation names on record, as an Adjust of nothing."""
        particulars = Particulars(what) if isinstance(what, str) else what
        self.tell(particulars.kind)
        named = replace(cause, reason_code=cause.reason_code or particulars.kind)
        entry = self.post(LedgerOperation.ADJUST, named, now)
        entry.particulars = particulars
        return entry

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
