"""One log line for each outcome."""

from collections.abc import Sequence

import structlog

from domain.calendar import utc_text
from domain.model.outcomes import Outcome, Result

log = structlog.get_logger()


def describe(outcome: Outcome) -> str:
    operation, entitlement = outcome.operation, outcome.entitlement
    if operation is None or entitlement is None:
        return outcome.result
    if outcome.result is Result.COMPLETED:
        return f"completed: paid until {utc_text(entitlement.ends_at)}"
    if outcome.result is Result.PENDING and operation.setback is None:
        return "invoiced; waits for its payment to be recorded"
    if operation.held:
        then = "on hold while the subscription is suspended"
    elif operation.run_at:
        then = f"next attempt {utc_text(operation.run_at.replace(microsecond=0))}"
    elif operation.is_open:
        then = "waits for an operator"
    else:
        then = "cancelled, so no attempt follows"
    if outcome.result is Result.PENDING:
        return f"pending at billing; {then}"
    return f"{operation.failure_code}: {operation.failure_message} ({then})"


def log_outcomes(outcomes: Sequence[Outcome]) -> None:
    for outcome in outcomes:
        operation, entitlement = outcome.operation, outcome.entitlement
        if operation is None or entitlement is None:
            log.debug(f"renewal {outcome.result}", operation_id=str(outcome.operation_id))
            continue
        (log.warning if outcome.result is Result.FAILED else log.info)(
            f"{operation.bill_kind} {outcome.result}",
            operation_id=str(operation.id),
            correlation_id=operation.correlation,
            entitlement=entitlement.number,
            owner=entitlement.owner_id,
            plan=entitlement.plan_key,
            failure_code=operation.failure_code,
            outcome=describe(outcome),
        )
