"""Grant: a new subscription, and its first period."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any
from uuid import UUID

from domain.calendar import checked_instant, find_zone, utc_text
from domain.catalog.terms import NO_PICKS, Money, Picks, Terms
from domain.commands.change_warnings import odd_price_warnings
from domain.credits.limits import refill
from domain.errors import Invalid
from domain.model.contact import checked_email, checked_locale, checked_method_id
from domain.model.particulars import Particulars
from domain.model.records import Entitlement, LedgerEntry, new_id
from domain.model.states import LedgerOperation, PeriodKind, RenewalReason
from domain.model.stored import Offer
from domain.model.subscription import Cause, Subscription
from domain.pricing.discounts import discounted
from domain.pricing.picking import check_picks, with_picks
from domain.pricing.purchases import purchase_of
from domain.renewal import discounts, invoices, schedule
from domain.renewal.completion import reason_to_renew
from domain.renewal.coverage import Coverage, covering
from domain.renewal.discounts import NONE_OFFERED, Offered
from domain.renewal.notices import accept_todays_price
from domain.renewal.periods import add_period


@dataclass(frozen=True, slots=True)
class Grant:
    plan_key: str
    owner_id: str
    owner_name: str | None = None
    owner_type: str | None = None
    owner_type_name: str | None = None
    resources: list[dict[str, Any]] = field(default_factory=list)
    starts_at: datetime | None = None
    time_zone: str = "UTC"
    external_reference: str | None = None
    seats: int = 1
    price: Money | None = None
    trial_ends_at: datetime | None = None
    cycles: int | None = None  # Periods in all, a trial aside.
    billing_customer_id: str | None = None
    # The first period is billed, and there is no access until it is paid. None: nobody has said.
    bill_now: bool | None = False
    payment_method_id: str | None = None
    email: str | None = None
    pays_by_invoice: bool = False
    locale: str | None = None
    picks: Picks = NO_PICKS
    id: UUID | None = None  # A checkout fixes it beforehand.


def first_period(request: Grant, term: str, now: datetime) -> Coverage:
    start = checked_instant(request.starts_at or now, "StartsAtUtc")
    if request.bill_now and request.trial_ends_at:
        raise Invalid(
            "invalid", "A trial is not billed. Leave out BillNow or the trial.", "BillNow"
        )
    if request.trial_ends_at is None:
        return covering(start, term, request.time_zone, start)
    end = checked_instant(request.trial_ends_at, "TrialEndsAtUtc")
    if end <= start:
        message = f"TrialEndsAtUtc must lie after the start, {utc_text(start)}."
        raise Invalid("trial_ends_too_early", message, "TrialEndsAtUtc")
    return Coverage(end, term, 0, start, end)


def granted_terms(offer: Offer, request: Grant) -> Terms:
    check_picks(request.picks, request.price, offer.plan)
    return with_picks(
        Terms(offer.plan_key, request.seats, request.price), request.picks, offer.plan
    )


def grant(
    offer: Offer,
    request: Grant,
    paid: Coverage,
    cause: Cause,
    now: datetime,
    offered: Offered = NONE_OFFERED,
) -> Subscription:
    """A new entitlement whose first period, `paid`, needs no bill, unless it asks for one."""
    if request.pays_by_invoice:
        invoices.check_policy(offer.policy)
    cycles_left = request.cycles
    terms = granted_terms(offer, request)
    discount = discounts.pick(request.picks.discount, offered, offer.plan_key, offer.plan.term)
    is_billed = request.bill_now and discounted(purchase_of(terms, offer.plan), discount).has_a_bill
    if cycles_left is not None and request.trial_ends_at is None and not is_billed:
        cycles_left -= 1
    entitlement = Entitlement(
        id=request.id or new_id(),
        plan_key=offer.plan_key,
        first_plan_key=offer.plan_key,
        owner_id=request.owner_id,
        owner_name=request.owner_name,
        owner_type=request.owner_type,
        owner_type_name=request.owner_type_name,
        resources=request.resources,
        external_reference=request.external_reference,
        time_zone=find_zone(request.time_zone).key,
        starts_at=request.starts_at or paid.starts_at,
        created_at=now,
        ends_at=paid.starts_at,
        period_number=-1 if is_billed else 0,
        seats=request.seats,
        own_price=request.price,
        currency=terms.currency,
        addons=terms.addons or None,
        billing_customer_id=request.billing_customer_id,
        payment_method_id=checked_method_id(request.payment_method_id or ""),
        email=checked_email(request.email or ""),
        locale=checked_locale(request.locale or ""),
        pays_by_invoice=request.pays_by_invoice,
        trial_ends_at=request.trial_ends_at,
        cycles_left=cycles_left,
    )
    discounts.give(entitlement, discount)
    subscription = Subscription(entitlement, offer, [], added=[entitlement])
    purchase = subscription.todays_purchase
    if is_billed:  # Period 0 is empty, and the first bill is its renewal.
        nothing = replace(paid, end_index=paid.end_index - 1, ends_at=paid.starts_at)
        add_period(subscription, PeriodKind.FIRST, nothing, replace(purchase, total=None))
        entitlement.renewal_reason = RenewalReason.REQUEST
        schedule.derive(subscription, now)
        subscription.post(LedgerOperation.GRANT, cause, now)
    else:
        kind = PeriodKind.TRIAL if request.trial_ends_at else PeriodKind.FIRST
        add_period(subscription, kind, paid, purchase)
        entitlement.renewal_reason = reason_to_renew(subscription)
        schedule.derive(subscription, now)
        refill(subscription, LedgerOperation.GRANT, cause, now, purchase)
    until = None if is_billed else entitlement.ends_at
    for entry in subscription.added:
        if isinstance(entry, LedgerEntry):
            entry.particulars = Particulars("granted", terms=entitlement.terms, until=until)
    accept_todays_price(subscription)
    subscription.warnings += odd_price_warnings(request.price)
    if request.bill_now is None and subscription.period.cost and paid.starts_at >= now:
        message = f"Nothing is billed for the time until {utc_text(paid.ends_at)}. "
        message += "To bill it, use BillNow."
        subscription.warn("first_period_unbilled", message, "BillNow")
    subscription.tell("granted")
    return subscription
