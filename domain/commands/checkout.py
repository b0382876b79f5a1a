"""A checkout: a grant that waits until its customer has agreed to it and saved a payment method."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import Enum, auto
from uuid import UUID, uuid5

from domain.commands.grant import Grant
from domain.commands.record_payment import record_payment
from domain.errors import Conflict
from domain.model.job import Job
from domain.model.outcomes import FailureCode
from domain.model.records import Operation
from domain.model.states import FailureKind, OperationStatus
from domain.model.subscription import Cause, Subscription
from domain.renewal import timeline
from domain.renewal.completion import complete_upgrade
from domain.renewal.coverage import Coverage
from domain.renewal.statements import record_paid_elsewhere

_AGREED_TIME_HOLDS = timedelta(hours=2)  # As long as the way through the gateway's form may take.


@dataclass(frozen=True, slots=True)
class Order:
    """What the application has asked for."""

    grant: Grant
    return_url: str
    cause: Cause
    trial_days: int | None = None  # They count from when it acts.
    keeps_seats: bool = False  # None were named, so an upgrade leaves them as they are.


@dataclass(frozen=True, slots=True)
class Consent:
    """The most that a customer has agreed to pay, and for what."""

    basis: str
    due: Decimal
    later: Decimal
    at: datetime

    def covers(self, other: "Consent") -> bool:
        return other.basis == self.basis and other.due <= self.due and other.later <= self.later

    def priced_at(self, now: datetime) -> datetime:
        return self.at if timedelta() <= now - self.at <= _AGREED_TIME_HOLDS else now


@dataclass(frozen=True, slots=True)
class SavedMethod:
    customer_id: str
    id: str
    card: str | None = None  # `Method.card`.


@dataclass(frozen=True, slots=True)
class Checkout:
    id: UUID  # Whoever knows it may use the page.
    entitlement_id: UUID  # Of the subscription, if it grants one.
    order: Order
    consent: Consent | None = None
    method: SavedMethod | None = None  # Not used yet, since the deal had changed.
    tries: int = 0
    operation_id: UUID | None = None  # Of the last try's bill.

    @property
    def owner_id(self) -> str:
        return self.order.grant.owner_id

    @property
    def upgrade_id(self) -> UUID:
        """Nothing random goes in, so a restored database asks for the same bill."""
        return uuid5(self.entitlement_id, f"upgrade {self.tries}")

    def grant_at(self, now: datetime, agreed_at: datetime) -> Grant:
        grant, days = self.order.grant, self.order.trial_days
        if days and grant.starts_at is None:
            grant = replace(grant, trial_ends_at=now + timedelta(days=days))
        if grant.trial_ends_at is None:  # The start names the bill, so it must be a stored time.
            grant = replace(grant, bill_now=True, starts_at=grant.starts_at or agreed_at)
        if self.method:
            customer_id, method_id = self.method.customer_id, self.method.id
            grant = replace(grant, billing_customer_id=customer_id, payment_method_id=method_id)
        return replace(grant, id=self.entitlement_id)


class Stage(Enum):
    OPEN = auto()
    PAYING = auto()
    UNPAID = auto()  # No money was taken, so it may be tried again.
    DONE = auto()


def stage_of(operation: Operation, subscription: Subscription) -> Stage:
    """Of a checkout whose bill this is."""
    if operation.status is OperationStatus.COMPLETED:
        return Stage.DONE
    job = subscription.job(operation.id)
    was_paid_before = operation.failure_code == FailureCode.STRIPE_PAYMENT_DIFFERS  # A restore.
    if was_paid_before or (job and job.unanswered_charge):
        return Stage.PAYING
    has_failed = operation.status is OperationStatus.FAILED
    is_given_up = has_failed and operation.failure_kind is not FailureKind.OUTAGE
    return Stage.UNPAID if is_given_up or not operation.is_open else Stage.PAYING


class WayOn(Enum):
    """For an owner whose live subscription has stalled, so that no order helps."""

    KEEP = "is cancelled. Uncancel it, or send the customer its link, where they can keep it"
    RESUME = "is paused. Resume it"
    PAY = "has an unpaid bill. Send the customer its link, where they can pay it"


class Stalled(Conflict):
    def __init__(self, refusal: Conflict, entitlement_id: UUID, way_on: WayOn) -> None:
        message = f"{refusal.message} Subscription {entitlement_id} {way_on.value}."
        super().__init__(refusal.code, message, refusal.field)
        self.way_on = way_on


def with_a_way_on(refusal: Conflict, live: Subscription) -> Conflict:
    """For the refusal of a checkout's upgrade."""
    entitlement = live.entitlement
    is_about_its_state = refusal.code in ("not_an_upgrade", "renewal_due", "suspended")
    if not is_about_its_state or entitlement.is_suspended or live.unanswered_charge:
        return refusal
    if live.is_cancelled:
        return Stalled(refusal, entitlement.id, WayOn.KEEP)
    if entitlement.paused:
        return Stalled(refusal, entitlement.id, WayOn.RESUME)
    return Stalled(refusal, entitlement.id, WayOn.PAY) if live.is_declined else refusal


def as_if_paid(subscription: Subscription, job: Job, cause: Cause, now: datetime) -> Subscription:
    """A copy in which that upgrade or first bill is paid."""
    paid = subscription.copy()
    own = paid.job(job.operation.id)
    assert own is not None
    if upgrade := own.operation.upgrade:
        start, term = upgrade.starts_at, upgrade.purchase.term
        time = Coverage(start, term, 1, start, upgrade.ends_at)
        record_paid_elsewhere(paid, own, upgrade.billed, time, "", now)
        complete_upgrade(paid, own.operation, now)
    elif paid.bill:
        record_payment(paid, own.operation, "", cause, now)
    timeline.conclude(paid, now)
    return paid
