"""Money outside the schedule: an upgrade, a pack, and a renewal that was paid some other way."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from domain import commands
from domain.catalog.terms import Money
from domain.commands.buy import Buy
from domain.commands.change import find_offer
from domain.commands.requests import check_version
from domain.commands.upgrade import Receipt, UpgradeTo
from domain.errors import Conflict, Invalid
from domain.model.facts import PackOrder, Upgrade
from domain.model.states import BillKind
from domain.model.subscription import Cause, Caveat, Subscription
from domain.pricing.lines import Lines
from domain.renewal import keys
from persistence import catalog
from persistence.lists import operations, payments
from tasks.commands.discounts import offered_to
from tasks.commands.trials import check_trial_by_upgrade
from tasks.runtime.work import Work

_COUNTED = Caveat(
    "already_recorded", "This payment was recorded before. It counts once.", "ExternalReference"
)
_BRAKED = Caveat("billing_paused", "Billing is paused, so the upgrade waits for it.", "PlanId")
_PACK_BRAKED = Caveat("billing_paused", "Billing is paused, so the pack waits for it.", "Pack")


@dataclass(frozen=True, slots=True)
class UpgradeBill:
    total: Money
    lines: Lines
    ends_at: datetime
    operation_id: UUID | None  # None after a dry run.
    basis: str = ""  # All that its price rests on, but for the time.


def upgrade(
    work: Work,
    entitlement_id: UUID,
    wanted: UpgradeTo,
    cause: Cause,
    *,
    paid: Decimal | None = None,
    row_version: UUID | None = None,
) -> UpgradeBill:
    """`paid` is what the caller's own checkout has taken, under the cause's reference."""
    subscription = work.lock_entitlement(entitlement_id)
    receipt = None if paid is None else Receipt(_reference(cause), paid)
    if receipt and (earlier := _recorded_before(work, entitlement_id, receipt, BillKind.UPGRADE)):
        return earlier
    check_version(subscription.entitlement.row_version, row_version)
    return upgrade_locked(work, subscription, wanted, cause, receipt)


def buy(
    work: Work,
    entitlement_id: UUID,
    wanted: Buy,
    cause: Cause,
    *,
    paid: Decimal | None = None,
    row_version: UUID | None = None,
    request_key: str | None = None,
) -> UpgradeBill:
    """A request that is repeated after a restore gets its first id, and so its first payment."""
    subscription = work.lock_entitlement(entitlement_id)
    receipt = None if paid is None else Receipt(_reference(cause), paid)
    if receipt and (earlier := _recorded_before(work, entitlement_id, receipt, BillKind.PACK)):
        return earlier
    check_version(subscription.entitlement.row_version, row_version)
    id = keys.pack_operation_id(entitlement_id, request_key) if request_key else None
    if id and operations.is_taken(work.db, id):  # An idempotency key is free again after a time.
        id = None
    standing, packs = _standing(subscription), catalog.stored_packs(work.db)
    operation = commands.buy(
        subscription, cause, work.now, wanted, packs, receipt, id, work.only_quotes
    )
    assert operation.pack is not None
    bill = _bill(operation.pack, operation.id, f"{standing} {packs[wanted.pack_key]}")
    work.save(records_money=receipt is not None)
    if operation.is_open and work.is_braked:
        work.warnings.append(_PACK_BRAKED)
    return bill


def upgrade_locked(
    work: Work,
    subscription: Subscription,
    wanted: UpgradeTo,
    cause: Cause,
    receipt: Receipt | None = None,
) -> UpgradeBill:
    offers = catalog.offers(work.db)
    if wanted.trial_days:
        offer = find_offer(offers, wanted.plan_key or subscription.entitlement.plan_key)
        check_trial_by_upgrade(work, subscription.entitlement, offer.plan.model)
    standing = _standing(subscription)
    offered = offered_to(work, subscription.entitlement.owner_id, wanted.picks)
    operation = commands.upgrade(
        subscription,
        cause,
        work.now,
        wanted,
        offers,
        receipt,
        work.priced_at,
        offered,
        work.only_quotes,
    )
    assert operation.upgrade is not None
    basis = f"{standing} {operation.upgrade.purchase} {operation.upgrade.old_price}"
    bill = _bill(operation.upgrade, operation.id, basis)
    work.save(records_money=receipt is not None)
    if operation.is_open and work.is_braked:
        work.warnings.append(_BRAKED)
    return bill


def record_payment(
    work: Work,
    operation_id: UUID,
    cause: Cause,
    row_version: UUID | None = None,
    paid_at: datetime | None = None,
    amount: Decimal | None = None,
) -> None:
    reference = _reference(cause)
    subscription, operation = work.lock_operation(operation_id)
    if earlier_id := payments.operation_paid_as(work.db, reference):
        if earlier_id != operation_id:
            raise _paid_for_another(earlier_id)
        work.warnings.append(_COUNTED)
        return
    check_version(operation.row_version, row_version)
    commands.record_payment(subscription, operation, reference, cause, work.now, paid_at, amount)
    work.save(records_money=True)


def _recorded_before(
    work: Work, entitlement_id: UUID, receipt: Receipt, kind: BillKind
) -> UpgradeBill | None:
    earlier_id = payments.operation_paid_as(work.db, receipt.reference)
    if earlier_id is None:
        return None
    earlier = operations.closed(work.db, earlier_id)
    if not earlier.outside or (earlier.entitlement_id, earlier.bill_kind) != (entitlement_id, kind):
        raise _paid_for_another(earlier_id)
    work.warnings.append(_COUNTED)
    return _bill(earlier.outside, earlier_id)


def _bill(asked: Upgrade | PackOrder, operation_id: UUID, basis: str = "") -> UpgradeBill:
    bill = asked.bill
    return UpgradeBill(bill.total, bill.lines, asked.ends_at, operation_id, basis)


def _standing(subscription: Subscription) -> str:
    """Its terms, its period with the refunds, what is carried and scheduled. Not its credits."""
    it = subscription.entitlement
    scheduled = (it.next_terms, it.cancellation, it.pause, it.ends_at)
    held = subscription.pack and subscription.pack.operation.pack  # It may hold what is carried.
    return repr(
        (it.terms, subscription.period, it.carried, (held and held.carried) or None, scheduled)
    )


def _reference(cause: Cause) -> str:
    if reference := (cause.external_reference or "").strip():
        return reference
    message = "Give the payment's own ExternalReference, so that it can count only once."
    raise Invalid("invalid", message, "ExternalReference")


def _paid_for_another(operation_id: UUID) -> Conflict:
    message = f"A payment with this ExternalReference is recorded for operation {operation_id}."
    return Conflict("duplicate_reference", message, "ExternalReference")
