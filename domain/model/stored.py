"""An entitlement with all that belongs to it. It is locked and saved as one."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from domain.catalog.plans import Plan, Policy, stored_plan, stored_policy
from domain.model.credits import Balance, LaterLots, Lot
from domain.model.job import Job
from domain.model.records import Charge, Entitlement, Lapse, Operation, Period, Record, Statement
from domain.model.states import EntitlementStatus, OperationStatus


@dataclass(frozen=True, slots=True)
class Offer:
    """A plan as the catalog has it today, with the newest version of its policy.

    Documents are parsed on use, so that a corrupt one still lets a failure be recorded.
    """

    plan_key: str
    plan_document: str
    policy_id: UUID
    policy_document: str
    version: int = 1  # Goes up with each change of the plan or its policy.

    @property
    def plan(self) -> Plan:
        return stored_plan(self.plan_document)

    @property
    def policy(self) -> Policy:
        return stored_policy(self.policy_document)


@dataclass(slots=True)
class Stored:
    entitlement: Entitlement
    offer: Offer  # Of the plan in its coming terms.
    periods: list[Period]  # The last that was not free time, and any free time after it.
    balances: dict[str, Balance] = field(default_factory=dict)
    lapses: list[Lapse] = field(default_factory=list)  # Those that last beyond the paid time.
    renewal: Job | None = None  # The newest; older ones never change.
    upgrade: Job | None = None  # Until it is closed and billing has answered.
    upgrade_offer: Offer | None = None  # Of the plan that it buys.
    # For each limit, its unspent top-ups with a date: the first to lapse comes first. Only the
    # first is sure to be here, so a rule that needs others asks `top_ups`.
    lots: dict[str, list[Lot]] = field(default_factory=dict)
    least_bills: dict[str, Decimal] = field(default_factory=dict)  # The gateway's, by currency.
    fallback: Offer | None = None  # Its model's free plan, if it names one.
    pack: Job | None = None  # Until it is closed and billing has answered.
    later_lots: dict[str, LaterLots] = field(default_factory=dict)  # Under a lock, not on a copy.

    def present(self, now: datetime) -> datetime:
        """Its time never goes back, although the clock that gave `now` may be behind another."""
        return max(now, self.entitlement.changed_at or now)

    def records(self) -> list[Record]:
        jobs = (part for job in self.jobs for part in (job.operation, job.statement, job.charge))
        return [
            self.entitlement,
            *filter(None, jobs),
            *self.balances.values(),
            *(lot for lots in self.lots.values() for lot in lots),
            *self.periods,
            *self.lapses,
        ]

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
        is_cancelled = entitlement.cancellation and not self.is_in_arrears
        if is_cancelled or entitlement.status is EntitlementStatus.REVOKED:
            return False
        # Only a stop ends the asking about a bill that may have been charged.
        return bool(entitlement.renewal_reason or (self.open_operation and self.unanswered_charge))

    @property
    def is_in_arrears(self) -> bool:
        """The next period began while an earlier invoice kept access. No stop spares its own."""
        entitlement, served_until = self.entitlement, self.entitlement.served_until
        was_served = served_until is not None and entitlement.ends_at < served_until
        return was_served and entitlement.pays_by_invoice and not self.unanswered_charge

    @property
    def outside_the_schedule(self) -> list[Job]:
        """The bills that somebody asked for, until each is closed and billing has answered."""
        return [job for job in (self.upgrade, self.pack) if job]

    @property
    def jobs(self) -> list[Job]:
        return [job for job in (*self.outside_the_schedule, self.renewal) if job]

    def job(self, operation_id: UUID) -> Job | None:
        """None if that operation is history."""
        return next((job for job in self.jobs if job.operation.id == operation_id), None)

    def stops(self, job: Job) -> bool:
        """No payment may be started for it."""
        entitlement = self.entitlement
        on_hold = (entitlement.paused or entitlement.is_suspended) and not self.is_in_arrears
        can_be_held = job is self.renewal and not job.is_paid_ahead  # Any other is closed instead.
        return (on_hold and can_be_held) or not job.operation.is_open

    def follows_a_payment(self, job: Job) -> bool:
        """Asking about it cannot start a payment, so nothing stops the asking."""
        charge = job.unanswered_charge
        if charge is None or job.invoice:
            return False
        return job.payment_is_pending or (charge.gateway.can_withdraw and self.stops(job))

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
        if operation is None or operation.run_at is None or self.invoice:
            return None
        if self.renewal and operation.held and self.stops(self.renewal):
            return resumes_at and max(resumes_at, operation.run_at)
        return operation.run_at

    def next_expiry(self, key: str) -> datetime | None:
        lots = self.lots.get(key)
        return lots[0].expires_at if lots else None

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
    def invoice(self) -> Charge | None:
        return self.renewal.invoice if self.renewal else None

    @property
    def is_declined(self) -> bool:
        operation = self.operation
        if operation is None or operation.status is not OperationStatus.FAILED:
            return False
        return operation.setback is not None and operation.setback.declined

    @property
    def is_paid_ahead(self) -> bool:
        return self.renewal is not None and self.renewal.is_paid_ahead

    @property
    def awaits_first_payment(self) -> bool:
        return self.entitlement.period_number == 0

    @property
    def awaits_first_access(self) -> bool:
        """A first invoice gives access while it is pending, as a later one does."""
        entitlement = self.entitlement
        if not self.awaits_first_payment or self.invoice:
            return False
        billing_was_asked = bool(self.unanswered_charge or entitlement.dunning)
        return billing_was_asked or not entitlement.pays_by_invoice

    @property
    def must_pay_first(self) -> bool:
        """There is no access until a bill is paid."""
        return self.entitlement.status is EntitlementStatus.EXPIRED or self.awaits_first_access
