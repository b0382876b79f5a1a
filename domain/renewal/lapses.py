"""Stretches without access, and coming back from one. Nobody pays for such a stretch."""

from datetime import datetime

from domain.model.records import Lapse, new_id
from domain.model.standing import end_of_patience, is_brief_stop
from domain.model.states import ChargeState, EffectiveState, EntitlementStatus, LapseCause
from domain.model.subscription import Subscription
from domain.renewal.notices import accept_todays_price
from domain.renewal.statements import redraw

_OF_AN_EXPIRY = (LapseCause.CANCELLED, LapseCause.UNPAID, LapseCause.RAN_OUT)


def record_access(subscription: Subscription, now: datetime) -> None:
    """Open a lapse when access is lost, and close it when access is back."""
    lapse, entitlement = subscription.open_lapse, subscription.entitlement
    is_waiting = subscription.awaits_first_payment and (
        subscription.effective_state(now) is EffectiveState.NOT_STARTED
    )
    if now < entitlement.starts_at or is_waiting or subscription.has_access(now):
        if lapse:
            lapse.ends_at = now
    elif lapse is None:
        if subscription.invoice and not subscription.returned_at:  # Or it would span a lapse.
            entitlement.served_until = now
        cause, stopped_at = _why(subscription, now)
        lapse = Lapse(new_id(), entitlement.id, cause, now, stopped_at)
        subscription.lapses.append(lapse)
        subscription.added.append(lapse)


def record_late_first_payment(
    subscription: Subscription, ended_at: datetime, now: datetime
) -> None:
    """If its period is over, the wait since then had no access, and the next one starts now."""
    if not subscription.awaits_first_access or now <= ended_at:
        return
    lapses, stop = subscription.lapses, subscription.open_lapse
    if stop and subscription.entitlement.status is EntitlementStatus.ACTIVE:
        return  # An operator has revived it with a past start, which asks for all time since.
    since = max([ended_at, *(each.ends_at for each in lapses if each.ends_at)])
    # The wait before a stop counts too, or taking the stop back would bill that wait.
    until = stop.starts_at if stop else now
    if since <= until:
        wait = Lapse(new_id(), subscription.entitlement.id, LapseCause.UNPAID, since, None)
        wait.ends_at, wait.returned_at = until, now
        lapses.insert(-1 if stop else len(lapses), wait)  # An open lapse stays the last.
        subscription.added.append(wait)


def _why(subscription: Subscription, now: datetime) -> tuple[LapseCause, datetime | None]:
    entitlement = subscription.entitlement
    match entitlement.status:
        case EntitlementStatus.REVOKED:
            return LapseCause.REVOKED, None
        case EntitlementStatus.SUSPENDED if entitlement.pause:
            return LapseCause.PAUSED, entitlement.pause.at
        case EntitlementStatus.SUSPENDED:
            return LapseCause.SUSPENDED, now
        case EntitlementStatus.EXPIRED if entitlement.cancellation:
            return LapseCause.CANCELLED, entitlement.cancellation.at
        case EntitlementStatus.EXPIRED:
            return LapseCause.UNPAID if subscription.wants_renewal else LapseCause.RAN_OUT, None
        case _:
            return LapseCause.START_MOVED, None


def had_expired(subscription: Subscription) -> bool:
    """Before a chargeback suspended it."""
    lapse = subscription.open_lapse
    return lapse is not None and lapse.cause in _OF_AN_EXPIRY


def lift_suspension(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    if had_expired(subscription) and entitlement.ends_at <= now:  # So this is no return.
        entitlement.status = EntitlementStatus.EXPIRED
        return
    _restore_status(subscription)
    if not _can_be_taken_back(subscription, now):
        come_back(subscription, now)


def take_back_cancel(subscription: Subscription, now: datetime) -> None:
    if _can_be_taken_back(subscription, now) or _has_time_to_pay(subscription, now):
        _restore_status(subscription)


def _has_time_to_pay(subscription: Subscription, now: datetime) -> bool:
    """A cancel leaves an invoice owed, so taking it back restores the access that it gave."""
    renewal, charge = subscription.renewal, subscription.charge
    if renewal is None or charge is None or not renewal.invoice:
        return False
    limit = end_of_patience(subscription, renewal)
    return limit is not None and now < min(limit, charge.ends_at)


def come_back(subscription: Subscription, now: datetime) -> None:
    """The next period is counted from now, and on today's terms."""
    lapse, operation = subscription.open_lapse, subscription.open_operation
    if lapse is None or now <= subscription.entitlement.ends_at:
        return
    lapse.returned_at = now
    if subscription.entitlement.status is EntitlementStatus.EXPIRED:
        accept_todays_price(subscription)
    if operation and operation.starts_at and operation.starts_at < now:
        operation.forget_start()
    redraw(subscription)


def _can_be_taken_back(subscription: Subscription, now: datetime) -> bool:
    lapse = subscription.open_lapse
    if lapse is None or lapse.returned_at:
        return False
    return is_brief_stop(subscription, lapse.stopped_at, now)


def _restore_status(subscription: Subscription) -> None:
    entitlement = subscription.entitlement
    in_dunning = entitlement.dunning is not None
    entitlement.status = EntitlementStatus.PAST_DUE if in_dunning else EntitlementStatus.ACTIVE


def resending_could_bill_a_lapse(subscription: Subscription, now: datetime) -> bool:
    """The outcome is unknown, and the period has since run out without access."""
    charge = subscription.charge
    if charge is None or charge.state is not ChargeState.UNKNOWN:
        return False
    without_access_until = now if subscription.must_pay_first else subscription.returned_at
    if without_access_until is None:
        return False
    return charge.created_at < charge.ends_at <= without_access_until
