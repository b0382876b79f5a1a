"""Extend: free time, which bills nothing. It can be taken back until it has been used."""

from dataclasses import replace
from datetime import datetime

from domain.calendar import Calendar, checked_instant, find_zone, parse_term, utc_text
from domain.errors import Conflict, Invalid
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry
from domain.model.states import EntitlementStatus, PeriodKind
from domain.model.subscription import Cause, Subscription
from domain.pricing.purchases import Purchase
from domain.renewal import schedule
from domain.renewal.coverage import Coverage
from domain.renewal.periods import add_period


def extend(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    until: datetime | None,
    shorten: bool = False,
) -> LedgerEntry:
    """Like any period it ends dunning, but it refills no balance.

    Without `until`, all free time that lies ahead is taken back.
    """
    entitlement = subscription.entitlement
    until = _checked_end(subscription, until, now, shorten)
    if entitlement.trial_ends_at == entitlement.ends_at:
        entitlement.trial_ends_at = until
    if until < entitlement.ends_at:
        reason = "shortened"
        _take_back(subscription, until)
    else:
        reason = "extended"
        _give(subscription, until, now)
    schedule.derive(subscription, now)  # The ledger's entry shows the state that follows.
    text = cause.reason_text or f"Free until {utc_text(until)}."
    if until == subscription.period.ends_at:
        text = cause.reason_text or "All free time was taken back."
    is_free = until != subscription.period.ends_at
    what = Particulars(reason, until=until if is_free else None)
    return subscription.note(what, replace(cause, reason_text=text), now)


def _checked_end(
    subscription: Subscription, until: datetime | None, now: datetime, shorten: bool
) -> datetime:
    entitlement = subscription.entitlement
    subscription.refuse_if_revoked()
    subscription.refuse_if_upgrading()
    subscription.refuse_if_paid_ahead()
    if entitlement.is_suspended:  # Free time may be given during a pause.
        subscription.refuse_if_suspended()
    if subscription.awaits_first_payment:
        message = "The first bill is not paid. To give time away, grant it without BillNow."
        raise Conflict("not_paid", message)
    if subscription.invoice:
        message = "The next period is invoiced. Record its payment first."
        raise Conflict("statement_unanswered", message)
    if subscription.unanswered_charge:
        message = "Billing may have charged the next period already. Wait for it, or resolve it."
        raise Conflict("statement_unanswered", message)
    latest, earliest = max(now, entitlement.ends_at), max(now, subscription.period.ends_at)
    if until is None:
        if earliest >= entitlement.ends_at:
            raise Conflict("no_free_time", "No free time lies ahead, so none can be taken back.")
        return earliest
    until = checked_instant(until, "UntilUtc")
    can_be_taken_back = earliest <= until < entitlement.ends_at
    if until > latest or (shorten and can_be_taken_back):
        return until
    message = f"UntilUtc must lie after both now and the paid time: {utc_text(latest)}."
    if can_be_taken_back:
        message += " To take free time back, send Shorten."
    elif shorten and earliest < entitlement.ends_at:
        message = (
            "Only free time that lies ahead can be taken back: "
            f"from {utc_text(earliest)} to {utc_text(entitlement.ends_at)}."
        )
    raise Invalid("until_too_early", message, "UntilUtc")


def _give(subscription: Subscription, until: datetime, now: datetime) -> None:
    entitlement = subscription.entitlement
    has_lapsed = now > entitlement.ends_at and not subscription.has_access(now)
    anchor, index = _place_on_a_calendar(subscription, until)
    starts_at, term = now if has_lapsed else entitlement.ends_at, subscription.term
    free = Purchase(entitlement.terms, term, limits={})
    add_period(
        subscription, PeriodKind.FREE_TIME, Coverage(anchor, term, index, starts_at, until), free
    )
    if entitlement.status in (EntitlementStatus.PAST_DUE, EntitlementStatus.EXPIRED):
        entitlement.status = EntitlementStatus.ACTIVE


def _take_back(subscription: Subscription, until: datetime) -> None:
    anchor, index = _place_on_a_calendar(subscription, until)
    subscription.entitlement.ends_at = until
    for period in subscription.periods:
        if period.ends_at > until:
            period.starts_at, period.ends_at = min(period.starts_at, until), until
            period.anchor, period.end_index = anchor, index


def _place_on_a_calendar(subscription: Subscription, until: datetime) -> tuple[datetime, int]:
    """Billed on the 31st and extended to 28 February is still billed on the 31st."""
    zone = find_zone(subscription.entitlement.time_zone)
    for period in reversed(subscription.periods):
        calendar = Calendar(period.anchor, parse_term(period.term), zone)
        if period.ends_at == until:
            return period.anchor, period.end_index
        if period.ends_at < until and calendar.boundary(index := calendar.index_at(until)) == until:
            return period.anchor, index
    return until, 0
