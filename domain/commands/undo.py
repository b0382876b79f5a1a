"""Undo: take back an upgrade or a pack whose money has gone back, as if it had never been."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import dropwhile
from uuid import UUID

from domain.commands.change import find_offer
from domain.commands.update import move_to_zone
from domain.credits import packs, undoing
from domain.errors import Conflict
from domain.model.facts import Undone
from domain.model.job import Job
from domain.model.particulars import Particulars
from domain.model.records import Charge, Entitlement, Lapse, LedgerEntry, Replaced, new_id
from domain.model.states import ChargeState, EntitlementStatus, LapseCause
from domain.model.stored import Offer
from domain.model.subscription import ZERO, Cause, Subscription
from domain.renewal import schedule
from domain.renewal.carrying import carry


def undo(
    subscription: Subscription,
    job: Job,
    cause: Cause,
    now: datetime,
    offers: Mapping[str, Offer],
    ledger: Sequence[LedgerEntry] = (),
) -> LedgerEntry:
    """`subscription.periods` then take the place of all stored ones from their first number on.

    A pack needs the `ledger`'s entries of what was carried, oldest first.
    """
    entitlement, operation = subscription.entitlement, job.operation
    cause = replace(cause, operation_id=operation.id, reason_code=cause.reason_code or "undone")
    if operation.pack:
        return _undo_pack(subscription, job, ledger, cause, now)
    replaced = _check_upgrade(subscription, job)
    upgraded_to, ended_at = entitlement.terms, entitlement.ends_at
    _restore_terms(subscription, replaced, offers)
    _restore_periods(subscription, replaced)
    entitlement.cancellation = entitlement.cancellation or replaced.cancellation
    if entitlement.is_suspended:
        entitlement.pause_on_hold = entitlement.pause_on_hold or replaced.pause
    else:
        entitlement.pause = entitlement.pause or replaced.pause
    if entitlement.ends_at != ended_at:
        _follow_the_old_end(subscription, now)
    entitlement.replaced = None
    operation.period_number = entitlement.period_number
    operation.undone = Undone(now, subscription.period.term, subscription.period.cost)

    schedule.derive(subscription, now)  # The ledger's entries show the state that follows.
    assert job.statement is not None and job.charge is not None
    waits = _waits_again(job.statement.carried, replaced.forgiven)
    carry(subscription, waits, job.charge.currency, cause, now)
    undoing.put_back(subscription, replaced.balances, cause, now)
    return subscription.note(Particulars("undone", upgraded_to, entitlement.terms), cause, now)


def _undo_pack(
    subscription: Subscription, job: Job, ledger: Sequence[LedgerEntry], cause: Cause, now: datetime
) -> LedgerEntry:
    operation, order = job.operation, job.operation.pack
    assert order is not None
    _check_refunded(_paid_charge(subscription, job))
    operation.undone = Undone(now, order.term, None)
    forgiven = _forgiven_since(operation.id, order.total.currency, ledger)
    waits = _waits_again(order.carried, forgiven)
    carry(subscription, waits, order.total.currency, cause, now)
    packs.take_back(subscription, order, cause, now)
    return subscription.note("pack_undone", cause, now)


def _waits_again(carried_line: Decimal, forgiven: Decimal) -> Decimal:
    """What was forgiven is not given twice."""
    return min(ZERO, carried_line + forgiven) if carried_line < 0 else carried_line


def _forgiven_since(operation_id: UUID, currency: str, ledger: Sequence[LedgerEntry]) -> Decimal:
    """What was dropped after that bill, unless a later bill had collected it first."""
    for entry in dropwhile(lambda each: each.operation_id != operation_id, ledger):
        what = entry.particulars
        if what and what.amount and what.amount.currency == currency and what.amount.amount < 0:
            if what.kind == "carried_dropped":
                return -what.amount.amount
            if what.kind == "carried_billed":
                break
    return ZERO


def _paid_charge(subscription: Subscription, job: Job) -> Charge:
    operation, charge, kind = job.operation, job.charge, job.operation.bill_kind
    if operation.outside is None:
        message = "This is a renewal. Only an upgrade or a pack can be undone."
        raise Conflict("not_an_upgrade", message)
    if operation.undone:
        raise Conflict("already_undone", f"This {kind} has been undone already.")
    if charge is None or charge.state is not ChargeState.PAID:
        raise Conflict("not_paid", f"This {kind} is not paid, so it has changed nothing.")
    subscription.refuse_if_revoked()
    return charge


def _check_refunded(charge: Charge) -> None:
    if (kept := charge.amount - charge.refunded) > 0:
        message = f"{kept:f} {charge.currency} has not gone back. Record its refund first."
        raise Conflict("not_refunded", message)


def _check_upgrade(subscription: Subscription, job: Job) -> Replaced:
    operation, replaced = job.operation, subscription.entitlement.replaced
    charge = _paid_charge(subscription, job)
    if replaced is None or replaced.operation_id != operation.id or subscription.is_paid_ahead:
        message = (
            "A later upgrade, renewal, change, extension or payment ahead builds on this upgrade, "
            "or a release without undo applied it. Change the terms instead."
        )
        raise Conflict("superseded", message)
    _check_refunded(charge)
    subscription.refuse_if_upgrading()
    if subscription.unanswered_charge:
        message = "Billing may have charged the next period already. Wait for it, or resolve it."
        raise Conflict("statement_unanswered", message)
    return replaced


def _restore_terms(
    subscription: Subscription, replaced: Replaced, offers: Mapping[str, Offer]
) -> None:
    entitlement = subscription.entitlement
    subscription.offer = find_offer(offers, replaced.coming_terms.plan_key)
    entitlement.agree(replaced.terms, replaced.coming_terms)
    entitlement.bought = replaced.bought
    entitlement.cycles_left = replaced.cycles_left
    entitlement.renewal_reason = replaced.renewal_reason
    entitlement.known_prices = replaced.known_prices
    entitlement.discount, entitlement.discounts_had = replaced.discount, replaced.discounts_had
    # One that was still to go out is planned anew.
    entitlement.notices = tuple(each for each in replaced.notices or () if each.is_sent) or None


def _restore_periods(subscription: Subscription, replaced: Replaced) -> None:
    entitlement, last = subscription.entitlement, replaced.periods[-1]
    subscription.periods = [copy(period) for period in replaced.periods]
    entitlement.period_number, entitlement.ends_at = last.number, last.ends_at
    entitlement.trial_ends_at = replaced.trial_ends_at
    move_to_zone(subscription, entitlement.time_zone)  # It may have changed since.
    _keep_used_keys(entitlement, replaced)


def _keep_used_keys(entitlement: Entitlement, replaced: Replaced) -> None:
    """The upgrade forgot those of periods that it covered, which can now be billed again."""
    both = (*(replaced.used_keys or ()), *(entitlement.used_keys or ()))
    newest = {(each.starts_at, each.ends_at): each for each in both}
    entitlement.used_keys = tuple(newest.values()) or None


def _follow_the_old_end(subscription: Subscription, now: datetime) -> None:
    entitlement = subscription.entitlement
    entitlement.debt = entitlement.dunning = None  # They were for a period that will not come.
    is_over = entitlement.ends_at < now
    is_revived = entitlement.status is EntitlementStatus.EXPIRED and not is_over
    if is_revived or entitlement.status is EntitlementStatus.PAST_DUE:
        entitlement.status = EntitlementStatus.ACTIVE
    if is_over:
        _record_a_return(subscription, now)


def _record_a_return(subscription: Subscription, now: datetime) -> None:
    """Nobody is billed for the time since the old end. They had access, so the lapse is empty."""
    lapses, stop = subscription.lapses, subscription.open_lapse
    at = stop.starts_at if stop else now
    lapse = Lapse(new_id(), subscription.entitlement.id, LapseCause.RAN_OUT, at)
    lapse.ends_at, lapse.returned_at = at, now
    lapses.insert(-1 if stop else len(lapses), lapse)  # An open lapse stays the last.
    subscription.added.append(lapse)
