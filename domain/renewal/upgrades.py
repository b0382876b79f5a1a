"""An upgrade has been paid: its terms, dates and credits take effect."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from domain.calendar import share_left
from domain.credits import clock, levels, proration
from domain.credits.limits import refill
from domain.model.facts import Upgrade
from domain.model.records import Operation
from domain.model.states import EntitlementStatus, LedgerOperation, PeriodKind, RenewalReason
from domain.model.subscription import Cause, Subscription
from domain.pricing.upgrade import upgrade_bill
from domain.renewal import backlog, carrying, discounts, earlier_choices, schedule
from domain.renewal.coverage import Coverage, covering
from domain.renewal.notices import note_billed
from domain.renewal.periods import add_period

_ON_TIME = timedelta(hours=1)


def apply_upgrade(
    subscription: Subscription, operation: Operation, cause: Cause, now: datetime
) -> None:
    entitlement, upgrade = subscription.entitlement, operation.upgrade
    assert upgrade is not None and subscription.upgrade_offer is not None
    use = _use_since_a_debt(subscription, operation, upgrade)
    if not upgrade.starts_a_period:
        backlog.note_a_wait(subscription, now)  # While it has the old terms.
    since = _takes_effect_at(subscription, operation, upgrade, now)
    if upgrade.starts_a_period and since > upgrade.starts_at:
        moved = covering(since, upgrade.purchase.term, entitlement.time_zone, since)
        operation.upgrade = upgrade = replace(upgrade, starts_at=since, ends_at=moved.ends_at)
        if since > entitlement.ends_at and _goes_on_for_free(subscription):
            last = subscription.periods[-1]  # Its renewal has waited for the upgrade.
            entitlement.ends_at = last.ends_at = since
            last.is_cut_short = True
    is_new_plan = subscription.period.plan_key != upgrade.purchase.terms.plan_key
    coming = earlier_choices.coming_terms(subscription, upgrade, subscription.upgrade_offer)
    if coming.plan_key == upgrade.purchase.terms.plan_key:
        subscription.offer = subscription.upgrade_offer
    levels.note_first(subscription)
    entitlement.agree(upgrade.purchase.terms, coming)
    discounts.give(entitlement, upgrade.discount)
    entitlement.debt = None
    entitlement.payment_method_id = upgrade.payment_method_id or entitlement.payment_method_id
    if is_new_plan or upgrade.starts_a_period:
        note_billed(subscription, upgrade.purchase, upgrade.starts_at)
    earlier_choices.withdraw_stops(subscription, operation, upgrade, now)
    if entitlement.status is EntitlementStatus.EXPIRED and upgrade.ends_at > now:
        entitlement.status = EntitlementStatus.ACTIVE

    if upgrade.starts_a_period:
        _start_a_period(subscription, operation, upgrade, cause, now)
    else:
        if since > upgrade.starts_at:
            _carry_the_missed_days(subscription, upgrade, since, cause, now)
        _improve_the_period(subscription, upgrade, since, cause, now)
    discounts.end_if_left_behind(subscription)
    proration.bear(subscription, use, cause, now)
    clock.catch_up(subscription, now)


def _use_since_a_debt(
    subscription: Subscription, operation: Operation, upgrade: Upgrade
) -> dict[str, Decimal]:
    """An upgrade that a debt backdates pays for the days of grace, so it bears their use too."""
    debt = subscription.entitlement.changed_debt
    if debt is None or upgrade.starts_at >= operation.due_at:
        return {}
    return {key: subscription.balances[key].drawn - before for key, before in debt.drawn}


def _takes_effect_at(
    subscription: Subscription, operation: Operation, upgrade: Upgrade, now: datetime
) -> datetime:
    """Its start moves by as long as the payment took, so that the wait costs no day."""
    wait = now - max(operation.due_at, upgrade.starts_at)  # A debt backdates the start.
    if wait <= _ON_TIME:
        return upgrade.starts_at
    if not upgrade.starts_a_period:
        return min(now, upgrade.ends_at)
    if subscription.open_lapse and now > subscription.entitlement.ends_at:
        return now  # Nobody pays for time without access.
    if _goes_on_for_free(subscription):
        return upgrade.starts_at + wait
    unpaid_since = subscription.returned_at or subscription.entitlement.ends_at
    return min(upgrade.starts_at + wait, unpaid_since)


def _goes_on_for_free(subscription: Subscription) -> bool:
    """On a free plan, access beyond the period's end is owed to nobody. After a trial it is."""
    period = subscription.period
    is_free = period.sold is None and period.kind in (PeriodKind.FIRST, PeriodKind.PAID)
    return is_free and not (subscription.open_lapse or subscription.returned_at)


def _carry_the_missed_days(
    subscription: Subscription, upgrade: Upgrade, since: datetime, cause: Cause, now: datetime
) -> None:
    period, job = subscription.period, subscription.upgrade
    share = share_left(*period.last_term(subscription.entitlement.time_zone), since)
    worth = upgrade_bill(
        upgrade.purchase, period.terms, upgrade.old_price, share, starts_a_period=False
    )
    if (surplus := upgrade.total.amount - worth.total.amount) > 0:
        assert job is not None and job.charge is not None
        carrying.carry_surplus(subscription, job.charge, surplus, cause, now)


def _improve_the_period(
    subscription: Subscription, upgrade: Upgrade, since: datetime, cause: Cause, now: datetime
) -> None:
    period, purchase = subscription.period, upgrade.purchase
    assert purchase.total is not None
    if purchase.total.amount > upgrade.old_price:  # Or it stays as it was paid for.
        period.plan_key, period.seats = purchase.terms.plan_key, purchase.terms.seats
        # The bill has made up for earlier refunds, but not for one that came while it was open.
        period.refunded = upgrade.old_price - ((period.amount or Decimal(0)) - period.refunded)
        period.amount, period.own_price = purchase.total.amount, None
        period.lines, period.discount = purchase.lines, purchase.discount
        period.is_repriced = True
    _end_periods(subscription, period.ends_at)
    for free_time in subscription.periods[1:]:
        free_time.anchor, free_time.end_index = period.anchor, period.end_index
    _go_on(subscription, now)
    subscription.post(LedgerOperation.ADJUST, cause, now)
    proration.switch_for_the_rest(subscription, purchase, since, cause, now)


def _start_a_period(
    subscription: Subscription, operation: Operation, upgrade: Upgrade, cause: Cause, now: datetime
) -> None:
    entitlement, purchase = subscription.entitlement, upgrade.purchase
    ended_at, overused = entitlement.ends_at, {}
    if upgrade.old_price:
        overused = proration.hand_back(subscription, upgrade.starts_at, cause, now)
    proration.keep_extras(subscription, now)
    # It takes the place of a period that counted as a cycle, unless that was a trial or is over.
    present = subscription.period
    is_a_new_cycle = present.kind is PeriodKind.TRIAL or present.ends_at <= upgrade.starts_at
    if entitlement.cycles_left and is_a_new_cycle and not upgrade.is_trial:
        entitlement.cycles_left -= 1
    _end_periods(subscription, upgrade.starts_at)
    coverage = Coverage(upgrade.starts_at, purchase.term, 1, upgrade.starts_at, upgrade.ends_at)
    kind = PeriodKind.TRIAL if upgrade.is_trial else PeriodKind.PAID
    if upgrade.is_trial:  # The calendar starts at its end.
        coverage = replace(coverage, anchor=upgrade.ends_at, end_index=0)
        entitlement.trial_ends_at = upgrade.ends_at
    add_period(subscription, kind, coverage, purchase, operation.id)
    operation.period_number = entitlement.period_number
    _go_on(subscription, now)
    refill(subscription, LedgerOperation.RENEW, cause, now, purchase, ended_at)
    proration.deduct(subscription, overused, cause, now)


def _end_periods(subscription: Subscription, at: datetime) -> None:
    entitlement = subscription.entitlement
    entitlement.ends_at = at
    if entitlement.trial_ends_at and entitlement.trial_ends_at > at:
        entitlement.trial_ends_at = at
    for period in subscription.periods:
        if period.ends_at > at:
            period.starts_at, period.ends_at = min(period.starts_at, at), at
            period.is_cut_short = True


def _go_on(subscription: Subscription, now: datetime) -> None:
    """By the new plan's policy."""
    entitlement = subscription.entitlement
    bought = subscription.upgrade_offer or subscription.offer
    has_cycles = entitlement.cycles_left != 0
    if has_cycles and bought.policy.auto_renew:
        entitlement.renewal_reason = RenewalReason.POLICY
    elif has_cycles and subscription.offer.policy.auto_renew:  # That of a change that it kept.
        entitlement.renewal_reason = RenewalReason.CHANGE
    elif entitlement.renewal_reason is not RenewalReason.REQUEST:
        entitlement.renewal_reason = None
    schedule.derive(subscription, now)  # The ledger's entries show the state that follows.
