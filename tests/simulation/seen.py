"""What can be seen from outside: of a subscription, and of one step. The laws get nothing else."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from domain.catalog.plans import Policy
from domain.catalog.terms import Money, Terms
from domain.model.facts import Upgrade
from domain.model.outcomes import Answer, Bill
from domain.model.records import Attempt
from domain.pricing.purchases import Purchase


class OpenUpgrade(NamedTuple):
    total: Money
    next_attempt_at: datetime | None
    in_flight: bool
    unanswered: bool
    failure_kind: str | None
    policy: Policy


class Seen(NamedTuple):
    """What the API shows, less the ids, which differ between two copies of a story."""

    now: datetime
    state: str
    has_access: bool
    starts_at: datetime
    ends_at: datetime
    grace_ends_at: datetime | None
    terms: Terms
    coming_terms: Terms
    cycles_left: int | None
    paused: bool
    resumes_at: datetime | None
    balances: dict
    lasting: dict
    top_ups: dict  # Those that last, and those with a date.
    unlimited: set
    refills_at: dict
    cancelled: bool
    renewing: bool
    failure_kind: str | None  # If the open renewal is Failed.
    in_flight: bool
    unanswered: bool
    next_attempt_at: datetime | None
    purchase: Purchase  # What the next renewal buys.
    policy: Policy | None  # The version that the newest renewal runs by.
    paid_ahead: bool
    upgrade: OpenUpgrade | None
    suspended: bool  # By an operator or a chargeback, and not only by a pause.
    carried_in: dict  # By currency.

    @property
    def carried(self):
        return sum(self.carried_in.values(), Decimal(0))

    def with_carried(self, price):
        """What a new bill for that price comes to."""
        return price and Money(
            max(0, price.amount + self.carried_in.get(price.currency, 0)), price.currency
        )

    @property
    def on_hold(self):
        return self.paused or self.state == "Suspended"

    @property
    def is_due(self):
        """The renewal is, and waits for no upgrade."""
        return bool(self.next_attempt_at and self.next_attempt_at <= self.now and not self.upgrade)

    @property
    def work_at(self):
        """When a worker next has something to do."""
        return (self.upgrade or self).next_attempt_at

    @property
    def was_never_paid(self):
        return self.starts_at == self.ends_at

    @property
    def needs_billing(self):
        return self.purchase.total and not self.paid_ahead

    def differences(self, other, names=None):
        return [
            each for each in names or self._fields if getattr(self, each) != getattr(other, each)
        ]


def look_at(subscription, now):
    entitlement, operation = subscription.entitlement, subscription.operation
    limits = subscription.limits
    has_failed = operation is not None and operation.status == "Failed"
    is_under_way = subscription.open_operation or subscription.unanswered_charge
    policy = operation and subscription.operation_policy
    if entitlement.past_purchase:  # Those periods were served under a policy that bills each.
        policy = policy.model_copy(update={"catch_up": "all"})
    return Seen(
        now,
        subscription.effective_state(now),
        subscription.has_access(now),
        entitlement.starts_at,
        entitlement.ends_at,
        entitlement.grace_ends_at,
        entitlement.terms,
        entitlement.coming_terms,
        entitlement.cycles_left,
        entitlement.paused,
        entitlement.resumes_at,
        {key: limit.balance for key, limit in limits.items()},
        {key: limit.lasting_left for key, limit in limits.items()},
        {key: limit.lasting_left + limit.expiring for key, limit in limits.items()},
        {key for key, limit in limits.items() if limit.unlimited},
        {key: limit.refills_at for key, limit in limits.items() if limit.refills_at},
        subscription.is_cancelled,
        subscription.open_operation is not None,
        operation.failure_kind if has_failed else None,
        bool(operation and operation.lease_until),
        subscription.unanswered_charge is not None,
        subscription.next_attempt_at,
        subscription.purchase if is_under_way else subscription.todays_purchase,
        policy,
        subscription.is_paid_ahead,
        subscription.upgrade and _look_at_upgrade(subscription.upgrade),
        entitlement.is_suspended,
        {each.currency: each.amount for each in entitlement.carried or ()},
    )


def _look_at_upgrade(job):
    operation = job.operation
    return OpenUpgrade(
        operation.upgrade.total,
        operation.run_at,
        bool(operation.lease_until),
        job.unanswered_charge is not None,
        operation.failure_kind,
        job.policy,
    )


@dataclass
class Attempted:
    """What a step did for an upgrade. `Report` has the same for the renewal."""

    attempted: bool = False
    sent: Bill | None = None
    answer: Answer | None = None


@dataclass
class Report:
    """What one step answered, sent and wrote."""

    refusal: str | None = None
    saved: bool = False
    attempted: bool = False
    was_stale: bool = False  # The worker's lease had been taken back.
    sent: Bill | None = None
    answer: Answer | None = None  # From billing or an operator, if it was taken.
    failure: Attempt | None = None
    upgrade: Attempted | None = None
    dry_run: Upgrade | str | None = None  # Or why it was refused.
    recorded: Purchase | None = None  # What a payment made elsewhere is for.
    refunded_key: str | None = None
    went_back: Decimal = Decimal(0)  # Negative if it came back to us.
    periods: list = field(default_factory=list)
    entries: list = field(default_factory=list)
    events: list = field(default_factory=list)
    warnings: list = field(default_factory=list)

    def part_for(self, operation):
        if not operation.outside:
            return self
        self.upgrade = self.upgrade or Attempted()
        return self.upgrade

    def told(self, event_type):
        return [event["data"] for event in self.events if event["type"] == event_type]
