"""What a host application does with an entitlement."""

from collections.abc import Callable, Iterator
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from domain import commands
from domain.calendar import LATEST
from domain.commands.change import TermsChange, find_offer, open_offer
from domain.commands.change_warnings import odd_price_warnings
from domain.commands.grant import Grant, first_period
from domain.commands.requests import check_version
from domain.credits.checks import check_quantity
from domain.errors import NotFound
from domain.model.records import LedgerEntry
from domain.model.subscription import Cause, Subscription
from domain.renewal import timeline
from domain.renewal.coverage import Coverage, covering
from domain.reports import access
from persistence import catalog
from persistence.access import owned_by
from persistence.lists import entitlements, ledger
from tasks.commands.discounts import offered_to
from tasks.commands.trials import refuse_a_second_trial
from tasks.runtime.services import Services
from tasks.runtime.siblings import check_grant
from tasks.runtime.work import Work

Rule = Callable[[Subscription, Cause, datetime], LedgerEntry]


def preview(work: Work, request: Grant, count: int) -> list[Coverage]:
    offer = find_offer(catalog.offers(work.db), request.plan_key)
    work.warnings += odd_price_warnings(request.price)
    periods = [first_period(request, offer.plan.term, work.now)]
    if request.cycles is not None:
        count = min(count, request.cycles + (request.trial_ends_at is not None))
    while len(periods) < count and (last := periods[-1]).ends_at < LATEST:
        periods.append(covering(last.anchor, last.term, request.time_zone, last.ends_at))
    return periods


def grant(work: Work, request: Grant, cause: Cause) -> UUID:
    offer = open_offer(catalog.offers(work.db), request.plan_key)
    paid = first_period(request, offer.plan.term, work.now)
    if request.trial_ends_at:
        refuse_a_second_trial(work, request.owner_id, offer.plan.model)
    offered = offered_to(work, request.owner_id, request.picks)
    subscription = commands.grant(offer, request, paid, cause, work.now, offered)
    subscription.warnings += check_grant(work.db, subscription)
    work.add(subscription)
    return subscription.entitlement.id


def renew_manually(
    work: Work,
    entitlement_id: UUID,
    cause: Cause,
    starts_at: datetime | None = None,
    row_version: UUID | None = None,
) -> UUID:
    subscription = _lock(work, entitlement_id, row_version)
    operation = commands.renew_manually(subscription, starts_at, cause, work.now)
    work.save()
    return operation.id


def change(
    work: Work, entitlement_id: UUID, rule: Rule, cause: Cause, row_version: UUID | None = None
) -> UUID:
    """Apply a rule that writes one ledger entry, such as `lifecycle.suspend`. Returns its id."""
    entry = rule(_lock(work, entitlement_id, row_version), cause, work.now)
    work.save()
    return entry.id


def consume(
    work: Work,
    entitlement_id: UUID,
    key: str,
    quantity: Decimal,
    cause: Cause,
    row_version: UUID | None = None,
) -> UUID:
    """Returns the ledger entry's id."""
    check_quantity(quantity)
    locked = work.subscriptions.lock_to_consume([entitlement_id], quantity)
    if not locked:
        raise NotFound("not_found", f"There is no subscription {entitlement_id}.")
    check_version(locked[0].entitlement.row_version, row_version)
    entry = commands.consume(locked[0], cause, work.now, key, quantity)
    work.save()
    return entry.id


def consume_for_owner(work: Work, owner_id: str, key: str, quantity: Decimal, cause: Cause) -> UUID:
    """Consume from the entitlement that the access check names. Returns the ledger entry's id."""
    chosen = _lock_the_one_named(work, owner_id, key, quantity)
    entry = commands.consume(chosen, cause, work.now, key, quantity)
    work.save()
    return entry.id


def _lock_the_one_named(work: Work, owner_id: str, key: str, quantity: Decimal) -> Subscription:
    """It chooses again if the lock shows a change, as when another consume has emptied it."""
    tried: set[UUID] = set()
    while True:
        owned, now = owned_by(work.db, owner_id, key)
        named = access.judge(owned, key, quantity, now)
        if named.subscription is None:
            raise NotFound(
                "no_entitlement", f"The customer {owner_id!r} has no subscription.", "OwnerId"
            )
        check_quantity(quantity)
        named_id = named.subscription.entitlement.id
        is_final = len(owned) == 1 or named_id in tried
        if not is_final:
            work.subscriptions.prepare_to_let_go()
        (locked,) = work.subscriptions.lock_to_consume([named_id], quantity)
        if is_final or access.judge([locked], key, quantity, work.now).reason is named.reason:
            return locked
        work.subscriptions.let_go()
        tried.add(named_id)


def new_terms(work: Work, wanted: TermsChange) -> Rule:
    offers = catalog.offers(work.db)

    def rule(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
        offered = offered_to(work, subscription.entitlement.owner_id, wanted.picks)
        return commands.change_terms(subscription, cause, now, wanted, offers, offered)

    return rule


def reversal(
    work: Work, consume_id: UUID, quantity: Decimal | None, keep_expiry: bool = False
) -> Rule:
    def rule(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
        consumed = ledger.entry_of(work.db, subscription.entitlement.id, consume_id)
        if consumed is None:
            message = f"This subscription has no ledger entry {consume_id}."
            raise NotFound("not_found", message, "ConsumeLedgerEntryId")
        given_back = ledger.reversed_quantity(work.db, consume_id)
        return commands.reverse(
            subscription, consumed, given_back, quantity, cause, now, keep_expiry=keep_expiry
        )

    return rule


def every_subscription(services: Services) -> Iterator[Subscription]:
    """As they stand now: unlocked, a thousand to a transaction."""

    def after(number: int) -> list[Subscription]:
        found, now = services.transact(lambda w: (entitlements.after(w.db, number, 1000), w.now))
        for subscription in found:
            timeline.advance(subscription, now)
        return found

    chunk = after(0)
    while chunk:
        yield from chunk
        chunk = after(chunk[-1].entitlement.number or 0)


def _lock(work: Work, entitlement_id: UUID, row_version: UUID | None) -> Subscription:
    subscription = work.lock_entitlement(entitlement_id)
    check_version(subscription.entitlement.row_version, row_version)
    return subscription
