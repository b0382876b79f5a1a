"""An operation with its bill. It is a subscription's renewal, or outside the schedule."""

from copy import copy
from dataclasses import dataclass
from datetime import datetime

from domain.catalog.plans import Policy, stored_policy
from domain.model.records import Charge, Operation, Statement
from domain.model.states import UNANSWERED, ChargeState, GatewayKind


@dataclass(slots=True)
class Job:
    operation: Operation
    policy_document: str  # The version that the operation runs by.
    statement: Statement | None = None
    charge: Charge | None = None  # The statement's newest.

    def copy(self) -> "Job":
        return Job(
            copy(self.operation), self.policy_document, copy(self.statement), copy(self.charge)
        )

    @property
    def policy(self) -> Policy:
        return stored_policy(self.policy_document)

    @property
    def unanswered_charge(self) -> Charge | None:
        return self.charge if self.charge and self.charge.state in UNANSWERED else None

    @property
    def payment_is_pending(self) -> bool:
        return self.charge is not None and self.charge.state is ChargeState.PENDING

    @property
    def invoice(self) -> Charge | None:
        """One that is out, and unpaid. It is a pending payment that nobody can be asked about."""
        is_ours = self.charge is not None and self.charge.gateway is GatewayKind.ELSEWHERE
        return self.charge if is_ours and self.payment_is_pending else None

    @property
    def is_being_charged(self) -> bool:
        """Billing has the call in hand, or has said that the payment is on its way."""
        is_calling = self.unanswered_charge is not None and self.operation.lease_until is not None
        return is_calling or self.payment_is_pending

    @property
    def closes_at(self) -> datetime | None:
        """When what it buys is no longer worth a bill, if none has been sent by then."""
        return self.operation.upgrade.closes_at if self.operation.upgrade else None

    @property
    def is_paid_ahead(self) -> bool:
        """Its payment was recorded early, and its period is added on its date."""
        is_paid = self.charge is not None and self.charge.state is ChargeState.PAID
        return is_paid and self.operation.is_open
