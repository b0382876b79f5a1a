"""Revoke: end access now, and for good."""

from dataclasses import replace
from datetime import datetime

from domain.errors import Conflict
from domain.model.facts import Cancellation
from domain.model.records import LedgerEntry
from domain.model.states import EntitlementStatus, LedgerOperation
from domain.model.subscription import Cause, Subscription
from domain.renewal.completion import complete_paid


def revoke(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    if subscription.entitlement.status is EntitlementStatus.REVOKED:
        raise Conflict("revoked", "The subscription is revoked already.")
    subscription.entitlement.status = EntitlementStatus.REVOKED
    subscription.tell("revoked")
    if operation := subscription.open_operation:
        reason = cause.reason_text or "The subscription was revoked."
        subscription.entitlement.cancellation = Cancellation(now, cause.actor_id, reason)
        cause = replace(cause, operation_id=operation.id)
    if (job := subscription.renewal) and job.is_paid_ahead:
        # As a payment after a stop, which health brings to an operator's notice.
        job.operation.cancellation = subscription.entitlement.cancellation
        job.operation.attempt_count += 1
        complete_paid(subscription, job, now)
    return subscription.post(LedgerOperation.REVOKE, cause, now)
