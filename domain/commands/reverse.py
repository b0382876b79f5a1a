"""Reverse: give a consume back to the lots that paid for it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from domain.credits import allowance, clock, packs, spending
from domain.credits.checks import check_change, check_quantity
from domain.errors import Conflict, Invalid
from domain.model.credits import BEFORE_LOTS, Balance, Share, Source
from domain.model.records import LedgerEntry
from domain.model.states import LedgerOperation
from domain.model.subscription import ZERO, Cause, Subscription


def reverse(
    subscription: Subscription,
    consumed: LedgerEntry,
    already_reversed: Decimal,
    quantity: Decimal | None,
    cause: Cause,
    now: datetime,
    *,
    keep_expiry: bool = False,
) -> LedgerEntry:
    """Give back `quantity` of a consume or, without one, all that is left of it.

    With `keep_expiry`, what a lapsed allowance paid does not go into today's.
    """
    if consumed.operation is not LedgerOperation.CONSUME or consumed.limit_key is None:
        message = f"That ledger entry is a {consumed.operation}; only a Consume can be reversed."
        raise Invalid("not_a_consume", message, "ConsumeLedgerEntryId")
    left = -consumed.quantity - already_reversed
    if quantity is None:
        quantity = left
    else:
        check_quantity(quantity)
    if not 0 < quantity <= left:
        raise Conflict("exceeds_consume", f"{left:f} of that consume is left.", "Quantity")
    subscription.refuse_if_revoked()
    balance = subscription.balances[consumed.limit_key]
    check_change(balance, quantity)

    before, held = balance.allowance_left, balance.balance
    shares = list(_last_paid_first(consumed, already_reversed, quantity))
    of_the_plan = sum((spending.give_back(subscription, balance, each) for each in shares), ZERO)
    lapsed, used_at = ZERO, consumed.occurred_at
    if keep_expiry:
        lapsed = spending.return_to_its_allowance(subscription, balance, of_the_plan, used_at, now)
    elif of_the_plan:
        spending.add_to_allowance(subscription, balance, of_the_plan, now)
    entry = subscription.post(
        LedgerOperation.REVERSE, cause, now, balance.key, quantity, consumed.id
    )
    if lapsed:
        why = replace(cause, reason_code="lapsed", reason_text=None)
        subscription.post(LedgerOperation.EXPIRE, why, now, balance.key, -lapsed)
    returned = balance.allowance_left - before
    was_earlier, granted = consumed.period_number < subscription.period.number, balance.granted
    # No allowance paid for unlimited use of an earlier period, unless that use was late.
    was_unlimited = shares[0].source is Source.UNLIMITED and not shares[0].loan
    cost_nothing = was_earlier and was_unlimited and not balance.is_capacity
    beyond = returned if cost_nothing else _beyond_the_plan(balance, returned, shares[0].source)
    for share in shares:
        if share.source is Source.ADJUSTMENT and not (was_earlier or lapsed):
            balance.spared += share.quantity  # No plan gave it, so it does come back.
    beyond = min(returned, beyond)
    allowance.take_back(subscription, balance, beyond, cause, now)
    if balance.has_no_allowance and was_earlier:
        # That use was not this period's, so a change of plan must not give it out again.
        balance.granted += beyond
        balance.earlier_use -= beyond
    elif cost_nothing:
        balance.granted = granted
    if any(each.expires_at and each.expires_at <= now for each in shares):
        message = "A top-up that paid for this has lapsed since, so its part lapses at once."
        subscription.warn("top_up_lapsed", message, "ConsumeLedgerEntryId")
        clock.catch_up(subscription, now)
    packs.make_up_shortfalls(subscription, balance, consumed, balance.balance - held, cause, now)
    return entry


def _last_paid_first(consumed: LedgerEntry, skip: Decimal, quantity: Decimal) -> Iterator[Share]:
    """So a part that is reversed leaves what a smaller consume would have."""
    unrecorded = Share(Source.TOP_UP, -consumed.quantity, loan=BEFORE_LOTS)
    for share in reversed(consumed.paid_from or (unrecorded,)):
        part = min(quantity, share.quantity - skip)
        skip = max(ZERO, skip - share.quantity)
        if part > 0:
            quantity -= part
            yield replace(share, quantity=part)


def _beyond_the_plan(balance: Balance, returned: Decimal, source: Source) -> Decimal:
    """Use that a larger plan allowed does not become credit on a smaller one."""
    if balance.has_no_allowance:
        return returned
    beyond = balance.granted - balance.quantity
    if source is Source.UNLIMITED and not balance.is_capacity:
        return max(beyond, balance.allowance_left - balance.quantity)
    return beyond
