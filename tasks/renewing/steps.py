"""What a transaction can do to an attempt: begin it, settle it, or give it up."""

from dataclasses import dataclass
from uuid import UUID

import structlog
from psycopg import DataError, IntegrityError
from pydantic import ValidationError

from domain import renewal
from domain.errors import Refusal
from domain.model.outcomes import Answer, Claim, Failure, FailureCode, Outcome, Result
from domain.model.states import FailureKind
from domain.model.subscription import Subscription
from persistence.connection.database import first_line
from tasks.runtime.work import Work

log = structlog.get_logger()
_BAD_DATA = (Refusal, ValidationError, ValueError, OverflowError, DataError, IntegrityError)


@dataclass(frozen=True, slots=True)
class Begin:
    operation_id: UUID
    may_bill: bool

    def take(self, subscription: Subscription, work: Work) -> Outcome | Claim:
        job = subscription.job(self.operation_id)
        operation = job.operation if job else None
        if operation and operation.priced and not self.may_bill:
            return Outcome(Result.SKIPPED, self.operation_id)  # It has moved to the billing queue.
        return renewal.begin(subscription, self.operation_id, work.moment(subscription, operation))


@dataclass(frozen=True, slots=True)
class Settle:
    claim: Claim
    answer: Answer | None  # None for a claim that carried no bill.

    @property
    def operation_id(self) -> UUID:
        return self.claim.operation_id

    def take(self, subscription: Subscription, work: Work) -> Outcome | Claim:
        return renewal.settle(subscription, self.claim, self.answer, work.moment(subscription))


@dataclass(frozen=True, slots=True)
class GiveUp:
    """Another step, or the call to billing, has raised."""

    operation_id: UUID
    claim: Claim | None
    error: BaseException

    @classmethod
    def logged(cls, operation_id: UUID, claim: Claim | None, error: BaseException) -> "GiveUp":
        log.error("renewal raised", operation_id=str(operation_id), exc_info=error)
        return cls(operation_id, claim, error)

    def take(self, subscription: Subscription, work: Work) -> Outcome:
        moment = work.moment(subscription)
        return renewal.give_up(subscription, self.operation_id, self.claim, self._defect(), moment)

    def _defect(self) -> Failure:
        error = self.error
        is_bad_data = isinstance(error, _BAD_DATA)
        code = FailureCode.INVALID_DATA if is_bad_data else FailureCode.INTERNAL_ERROR
        detail = first_line(error)[:500].replace("\0", "")
        message = detail if isinstance(error, Refusal) else f"{type(error).__name__}: {detail}"
        return Failure(FailureKind.DEFECT, code, message)


Step = Begin | Settle | GiveUp


def is_free(step: Step) -> bool:
    """It came from the queue that only a few processes serve, so it may not wait for long."""
    return isinstance(step, Begin) and not step.may_bill
