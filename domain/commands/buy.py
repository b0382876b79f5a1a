"""Buy: a pack of credits, for a bill outside the schedule. They come when it is paid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from uuid import UUID

from domain.catalog.plans import Pack
from domain.catalog.terms import Terms
from domain.commands.receipts import as_paid
from domain.commands.requests import check_renewable, requested
from domain.commands.upgrade import Receipt
from domain.credits.checks import check_change, check_quantity
from domain.errors import Conflict, Invalid
from domain.model.facts import PackOrder
from domain.model.records import Operation
from domain.model.states import OperationKind
from domain.model.subscription import Cause, Subscription
from domain.pricing.bills import carried_line
from domain.pricing.pack import pack_bill
from domain.renewal import invoices, schedule
from domain.renewal.completion import complete_paid
from domain.renewal.coverage import outside_coverage
from domain.renewal.statements import record_paid_elsewhere


@dataclass(frozen=True, slots=True)
class Buy:
    pack_key: str
    count: int = 1


def buy(
    subscription: Subscription,
    cause: Cause,
    now: datetime,
    wanted: Buy,
    packs: Mapping[str, Pack],
    receipt: Receipt | None = None,
    operation_id: UUID | None = None,
    only_quotes: bool = False,
) -> Operation:
    order = _order(subscription, now, wanted, _find_pack(packs, wanted.pack_key), receipt)
    if receipt is None:
        invoices.require_paid(subscription, order.bill, only_quotes)
    job = schedule.new_job(subscription, subscription.offer, OperationKind.MANUAL, now, priced=True)
    operation = job.operation
    operation.id = operation_id or operation.id
    operation.plan_key, operation.pack = order.terms.plan_key, order
    operation.request = requested(operation, cause, now)
    subscription.pack, subscription.entitlement.pack_id = job, operation.id
    if receipt or not order.bill.total.amount:  # There is nothing to ask billing for.
        reference = receipt.reference if receipt else None
        coverage = outside_coverage(order)
        record_paid_elsewhere(subscription, job, order.billed, coverage, reference, now)
        operation.attempt_count += 1
        complete_paid(subscription, job, now)
    return operation


def check_can_buy(subscription: Subscription, now: datetime) -> None:
    check_renewable(subscription)
    if not subscription.has_access(now):
        raise Conflict("no_access", "Only a subscription with access can buy a pack.")
    if subscription.pack:
        message = f"The pack {subscription.pack.operation.id} is open. Wait for its outcome."
        raise Conflict("pack_open", message)


def _find_pack(packs: Mapping[str, Pack], key: str) -> Pack:
    if key not in packs:
        known = ", ".join(sorted(packs)) or "none"
        raise Invalid("unknown_pack", f"No pack {key!r}; the catalog has: {known}.", "Pack")
    if packs[key].closed:
        raise Conflict("pack_closed", f"The pack {key!r} is no longer sold.", "Pack")
    return packs[key]


def _order(
    subscription: Subscription, now: datetime, wanted: Buy, pack: Pack, receipt: Receipt | None
) -> PackOrder:
    entitlement, credits = subscription.entitlement, pack.quantity * wanted.count
    check_can_buy(subscription, now)
    balance = subscription.limits.get(pack.limit)
    if balance is None or balance.unlimited:
        why = "has no such limit" if balance is None else "has it without a limit"
        message = f"The pack is for {pack.limit!r}, and this subscription {why}."
        raise Conflict("pack_not_usable", message, "Pack")
    check_quantity(credits)
    check_change(balance, credits)
    price = pack_bill(wanted.pack_key, pack, wanted.count, _currency(subscription))
    order = PackOrder(
        wanted.pack_key,
        pack.limit,
        credits,
        Terms(entitlement.plan_key, entitlement.seats),
        subscription.term,
        price.total,
        price.lines,
        starts_at=now,
        lasts=pack.lasts,
    )
    waiting = _on_no_other_bill(subscription, price.total.currency)
    if receipt:
        return as_paid(subscription, order, receipt.amount, waiting)
    least = subscription.least_bill(price.total.currency, subscription.offer.policy)
    return replace(order, carried=carried_line(price.total.amount, waiting, least))


def _on_no_other_bill(subscription: Subscription, currency: str) -> Decimal:
    """Of what is carried. It counts, or packs below the least bill would never add up to one."""
    carried = subscription.entitlement.carried_in(currency)
    job = subscription.upgrade or (subscription.renewal if subscription.unanswered_charge else None)
    if job is None:
        return carried
    other = subscription.purchase_for(job)
    is_the_same = other.total is not None and other.total.currency == currency
    return carried - subscription.carried_for(job, other) if is_the_same else carried


def _currency(subscription: Subscription) -> str | None:
    """None if the customer has never chosen one, nor been given a price."""
    entitlement = subscription.entitlement
    sold = subscription.period.sold
    price = (sold and sold.total) or entitlement.own_price or subscription.offer.plan.price
    return entitlement.currency or (price.currency if price else None)
