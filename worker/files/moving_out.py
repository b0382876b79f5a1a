"""An entitlement as a row that an import reads, and what such a row cannot say."""

from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from domain.catalog.typed_addons import addons_text
from domain.commands.import_row import Standing
from domain.model.subscription import Subscription
from domain.renewal.discounts import NONE_OFFERED, Offered
from tasks.importing.rows import is_in_trial, standing_of, with_all_paid_time
from worker.files.cells import INVISIBLE, vouched_for

_STATUS_WORDS = {
    Standing.ACTIVE: "active",
    Standing.TRIAL: "trialing",
    Standing.LEAVING: "cancelled",
    Standing.PAUSING: "pausing",
    Standing.SUSPENDED: "suspended",
    Standing.PAST_DUE: "past_due",
    Standing.PAYMENT_PENDING: "payment_pending",
}


def entitlement_row(subscription: Subscription) -> list[object] | None:
    """In the order of `shapes.EXPORTED`. None for one that has ended."""
    subscription = with_all_paid_time(subscription)
    standing = standing_of(subscription)
    if standing is Standing.ENDED:
        return None
    entitlement, operation = subscription.entitlement, subscription.open_operation
    terms = entitlement.coming_terms if operation else entitlement.terms
    would_renew = subscription.offer.policy.auto_renew and entitlement.cycles_left != 0
    cancelled = operation is None and (subscription.is_cancelled or would_renew)
    restart, last = _restart(subscription), subscription.periods[-1]
    return [
        vouched_for(entitlement.external_reference) or entitlement.id,
        vouched_for(terms.plan_key),
        vouched_for(entitlement.owner_id),
        vouched_for(entitlement.owner_name),
        last.anchor if last.end_index else entitlement.starts_at,
        restart or entitlement.ends_at,
        entitlement.time_zone,
        _STATUS_WORDS[standing],
        "true" if cancelled else "false",
        terms.seats,
        terms.price and _unmistakable(terms.price.amount),
        terms.price.currency if terms.price else terms.currency,
        vouched_for(entitlement.billing_customer_id),
        entitlement.ends_at if is_in_trial(subscription) else None,
        entitlement.cycles_left,
        restart and entitlement.ends_at,
        entitlement.resumes_at,
        vouched_for(entitlement.payment_method_id),
        vouched_for(entitlement.email),
        vouched_for(addons_text(terms.addons)),
        entitlement.locale,
        entitlement.discount and vouched_for(entitlement.discount.key),
        entitlement.discount and entitlement.discount.periods_left,
        "true" if entitlement.pays_by_invoice else None,
    ]


def not_carried(subscription: Subscription, offered: Offered = NONE_OFFERED) -> Iterator[str]:
    if subscription.is_paid_ahead:
        yield "its next period is paid ahead, and an import starts that period's terms at once"
    subscription = with_all_paid_time(subscription)
    entitlement, operation = subscription.entitlement, subscription.open_operation
    standing = standing_of(subscription)
    for job in subscription.outside_the_schedule:
        yield f"its open {job.operation.bill_kind} is not carried"
    if standing is Standing.PAYMENT_PENDING:
        yield "billing has yet to settle its payment, so an import leaves it out"
    elif standing is Standing.PAST_DUE and subscription.awaits_first_payment:
        yield "its first bill is unpaid, so an import leaves it out"
    elif standing is Standing.PAST_DUE:
        yield "its renewal has failed and is unpaid, so an import leaves it out"
    elif operation:
        if entitlement.next_terms:
            yield "its waiting change of plan or seats applies at once, with no earlier bill"
        if not subscription.offer.policy.auto_renew or entitlement.cycles_left == 0:
            yield "its one further renewal is not carried; renew it again after an import"
        if entitlement.grace_ends_at:
            yield "its declined payment and its grace are not carried"
        if _restart(subscription) and not operation.starts_at:
            yield "it is returning from a lapse, and an import starts a fresh period then"
    for addon in entitlement.addons or ():
        listed = subscription.offer.plan.addons.get(addon.key)
        if not listed or listed.price_in(addon.price.currency) != addon.price:
            yield f"its add-on {addon.key!r} has an earlier price, and an import takes today's"
    if given := entitlement.discount:
        today = offered.get(given.key)
        if today is None or today.percent != given.percent:
            yield f"its discount {given.key!r} is {given.percent:f}%, and an import takes today's"
    for rest in entitlement.carried or ():
        yield f"the {rest.amount:f} {rest.currency} that waits for its next bill is left out"
    for key, balance in sorted(subscription.balances.items()):
        if bought := balance.lasting_left + balance.expiring:
            yield f"its bought credits are not carried: {bought.normalize():f} {key}"
    texts = (entitlement.external_reference, entitlement.owner_id, entitlement.billing_customer_id)
    if any(text and text != text.strip(INVISIBLE) for text in texts):
        yield "an import drops the white space around its ids"


def _restart(subscription: Subscription) -> datetime | None:
    """When the next period starts, if there is time before it that nobody pays for."""
    entitlement, operation = subscription.entitlement, subscription.open_operation
    restart = operation and (operation.starts_at or subscription.returned_at)
    return restart if restart and restart > entitlement.ends_at else None


def _unmistakable(amount: Decimal) -> str:
    """1.234 could be read as thousands, and 1.2340 cannot."""
    text = f"{amount:f}"
    return text + "0" if len(text.partition(".")[2]) == 3 else text
