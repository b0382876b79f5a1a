"""What follows from a subscription's facts: its next attempt, its expiry and its state."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from uuid import UUID

from domain.model.facts import Dunning, Setback
from domain.model.job import Job
from domain.model.records import Entitlement
from domain.model.states import EffectiveState, EntitlementStatus, FailureKind, OperationStatus
from domain.model.stored import Stored

_TIME_TO_THINK_AGAIN = timedelta(days=1)
_STOPPED = {
    EntitlementStatus.SUSPENDED: EffectiveState.SUSPENDED,
    EntitlementStatus.EXPIRED: EffectiveState.EXPIRED,
    EntitlementStatus.REVOKED: EffectiveState.REVOKED,
}


@dataclass(slots=True)
class Essentials:
    """The fields of an Entitlement that an access check reads."""

    id: UUID
    number: int
    plan_key: str
    status: EntitlementStatus
    starts_at: datetime
    ends_at: datetime
    period_number: int
    dunning: Dunning | None
    wake_at: datetime | None


def earliest_attempt(subscription: Stored, job: Job) -> datetime | None:
    """None if one is under way, or if none will come unless somebody acts."""
    operation, following = job.operation, subscription.follows_a_payment(job)
    if operation.lease_until or not (operation.is_open or following):
        return None
    at_once, setback = operation.starts_at or operation.due_at, operation.setback
    if setback is None or (setback.priced and not operation.priced):  # It has become free.
        return at_once
    if job is subscription.renewal and _return_is_unasked(subscription, setback):
        return at_once
    if setback.asked_to_pay and _is_to_be_withdrawn(subscription, job):
        return setback.at
    if setback.declined:
        return _dunning_date(subscription, setback)
    return setback.not_before or (at_once if following else None)


def _is_to_be_withdrawn(subscription: Stored, job: Job) -> bool:
    """A pending debit can be called off only for a short time, so a stop waits for no poll."""
    can_withdraw = job.charge is not None and job.charge.gateway.can_withdraw
    return can_withdraw and job.payment_is_pending and subscription.stops(job)


def _return_is_unasked(subscription: Stored, setback: Setback) -> bool:
    returned_at = _coming_return(subscription) or subscription.returned_at
    charge = subscription.charge
    if returned_at is None:
        return False
    if setback.declined and charge:
        return charge.created_at < returned_at
    return setback.not_before is None and setback.at < returned_at


def _coming_return(subscription: Stored) -> datetime | None:
    """The end of a pause, if that will be a return. Its attempt is shown ahead of time."""
    pause, lapse = subscription.entitlement.pause, subscription.open_lapse
    if pause is None or pause.until is None or pause.until <= subscription.entitlement.ends_at:
        return None
    stopped_at = lapse.stopped_at if lapse else pause.at
    return None if is_brief_stop(subscription, stopped_at, pause.until) else pause.until


def is_brief_stop(subscription: Stored, stopped_at: datetime | None, until: datetime) -> bool:
    """It is no lapse. Or it would wipe out a debt, and win a new grace every month."""
    entitlement = subscription.entitlement
    if stopped_at is None or stopped_at < entitlement.ends_at:
        return False
    is_in_grace = entitlement.dunning is not None and until < entitlement.dunning.grace_ends_at
    return is_in_grace or until - stopped_at <= _TIME_TO_THINK_AGAIN


def _dunning_date(subscription: Stored, decline: Setback) -> datetime | None:
    dunning = subscription.entitlement.dunning
    if dunning is None or dunning.retries_are_used or decline.not_before is None:
        return None
    coming = (max(date, decline.not_before) for date in dunning.retry_dates if date > decline.at)
    date = next(coming, None)
    return date if date and date <= dunning.grace_ends_at else None


def expiry(subscription: Stored) -> datetime | None:
    """When the entitlement expires if nothing else happens."""
    entitlement, operation = subscription.entitlement, subscription.open_operation
    if entitlement.status in _STOPPED:
        return None
    if not subscription.wants_renewal:
        return entitlement.ends_at
    if subscription.upgrade:  # The renewal waits for it.
        return end_of_patience(subscription, subscription.upgrade)
    renewal = subscription.renewal
    if renewal and renewal.payment_is_pending:
        return end_of_patience(subscription, renewal)
    if entitlement.dunning is None or renewal is None or operation is None:
        return None
    # Only a decline ends access: never an open question, an outage or a defect.
    if subscription.unanswered_charge or operation.lease_until:
        return None
    failed = operation.status is OperationStatus.FAILED
    if failed and operation.failure_kind is not FailureKind.DECLINE:
        return None
    # An attempt that is to come is made first, unless a request has put it off until after grace.
    grace_end, request = entitlement.dunning.grace_ends_at, operation.request
    is_put_off = request and request.starts_at and request.starts_at > max(grace_end, request.at)
    return None if earliest_attempt(subscription, renewal) and not is_put_off else grace_end


def end_of_patience(subscription: Stored, job: Job) -> datetime | None:
    """Of the access that an unanswered bill keeps."""
    entitlement = subscription.entitlement
    since = job.statement.pending_since if job.statement else None
    # An upgrade holds the renewal up, so the plan that it asks for cannot lift that one's limit.
    limits = (each.policy.pending_grace for each in (job, subscription.renewal or job))
    grace = min((each for each in limits if each is not None), default=None)
    if grace is None and job.invoice:  # Its plan or policy has changed, and no billing will decide.
        grace = job.policy.grace
    if since is None or grace is None or not job.payment_is_pending:
        return None
    limit = since + grace
    return max(limit, entitlement.ends_at, entitlement.grace_ends_at or limit)


def effective_state(subscription: Stored, now: datetime) -> EffectiveState:
    state = evident_state(subscription.entitlement, now) or _state_by_its_bills(subscription, now)
    is_used_up = all(limit.is_used_up for limit in subscription.balances.values())
    if state is EffectiveState.ACTIVE and is_used_up and subscription.limits:
        return EffectiveState.EXHAUSTED
    return state


def evident_state(entitlement: Entitlement | Essentials, now: datetime) -> EffectiveState | None:
    """The state, if no bill has a say in it: it is stopped, or within its period and owes nothing.

    Active may still mean that the credits are used up.
    """
    if entitlement.status is not EntitlementStatus.ACTIVE:
        return _STOPPED.get(entitlement.status)
    has_begun = entitlement.period_number > 0 and entitlement.starts_at <= now
    if has_begun and now < entitlement.ends_at and entitlement.dunning is None:
        return EffectiveState.ACTIVE
    return None


def _state_by_its_bills(subscription: Stored, now: datetime) -> EffectiveState:
    entitlement, operation = subscription.entitlement, subscription.open_operation
    expires_at = expiry(subscription)
    if expires_at is not None and expires_at <= now:
        return EffectiveState.EXPIRED
    if subscription.awaits_first_access:
        return EffectiveState.NOT_STARTED
    if entitlement.status is EntitlementStatus.PAST_DUE:
        return EffectiveState.IN_GRACE
    restart = operation.starts_at if operation else None
    if now < entitlement.starts_at or (restart and entitlement.ends_at <= now < restart):
        return EffectiveState.NOT_STARTED
    return EffectiveState.ACTIVE
