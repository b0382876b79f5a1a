"""Entitlements."""

from dataclasses import asdict
from datetime import datetime
from typing import Any
from uuid import UUID

from domain.catalog.terms import GivenDiscount, Terms
from domain.model.documents import Entity, owner_document
from domain.model.records import limit_id, period_id
from domain.model.subscription import Subscription
from domain.renewal import timeline
from domain.reports import forecast
from persistence import catalog
from persistence.lists import entitlements
from persistence.lists.entitlements import EntitlementFilter
from tasks.commands import payments
from tasks.runtime.work import Work
from worker.views import cursors
from worker.views.base import (
    Double,
    EffectiveState,
    EntitlementStatus,
    InCatalog,
    Int32,
    Int64,
    Money,
    Page,
    PeriodKind,
    Resource,
    View,
    in_catalog,
)
from worker.views.lines import Line, line_views


class Span(View):
    starts_at_utc: datetime
    ends_at_utc: datetime


class Preview(View):
    periods: list[Span]


class PeriodRow(Span):
    id: UUID
    number: Int32
    renewal_operation_id: UUID | None
    kind: PeriodKind


class LimitRow(View):
    id: UUID
    key: str
    balance: Double
    lasting: Double  # The part of the balance that never lapses.
    expiring: Double  # The part in top-ups with a date.
    next_expiry_at_utc: datetime | None
    unlimited: bool
    refills_at_utc: datetime | None  # By its own clock, within this period.


class SubscriptionDiscount(View):
    key: str
    display_name: str
    percent: Double
    periods_left: Int32 | None  # Priced ones that have yet to begin. None is without end.


class NextRenewal(View):
    at_utc: datetime
    plan_id: str
    seats: Int32
    amount: Double
    currency: str | None
    lines: list[Line]


class OpenUpgrade(View):
    """What it buys, and its bill."""

    renewal_operation_id: UUID
    plan_id: str
    seats: Int32
    addons: dict[str, Int32]
    amount: Double
    currency: str
    lines: list[Line]


class OpenPack(View):
    renewal_operation_id: UUID
    amount: Double
    currency: str
    lines: list[Line]  # The first names the pack.


class UpgradeBill(View):
    amount: Double
    currency: str
    lines: list[Line]
    ends_at_utc: datetime  # Of the time that it pays for.
    renewal_operation_id: UUID | None  # None after a dry run.
    quote: str | None = None  # Only after a dry run.


class EntitlementRow(InCatalog):
    id: UUID
    entitlement_number: Int64
    owner: Entity
    external_reference: str | None
    status: EntitlementStatus
    effective_state: EffectiveState
    time_zone: str
    starts_at_utc: datetime
    ends_at_utc: datetime
    grace_ends_at_utc: datetime | None
    renewal_operation_id: UUID | None
    row_version: UUID
    seats: Int32
    has_access: bool
    next_renewal: NextRenewal | None
    price: Money | None  # Its own, for one seat.
    currency: str | None  # As chosen. None is the own price's, or else the plan's.
    addons: dict[str, Int32]
    discount: SubscriptionDiscount | None
    pays_by_invoice: bool
    locale: str | None  # None follows RENEWALS_LOCALE.
    billing_customer_id: str | None
    payment_method_id: str | None
    email: str | None
    trial_ends_at_utc: datetime | None
    cycles_left: Int32 | None
    is_cancelled: bool
    is_paused: bool
    paused_until_utc: datetime | None
    open_upgrade: OpenUpgrade | None
    open_pack: OpenPack | None
    is_paid_ahead: bool
    carried: list[Money]  # For the next bill in each currency. Below zero, it comes off.


class EntitlementDetail(EntitlementRow):
    resources: list[Resource]
    periods: list[PeriodRow]
    limits: list[LimitRow]


def entitlement_page(
    work: Work, wanted: EntitlementFilter, page: int, size: int, after: str | None = None
) -> Page[EntitlementRow]:
    number = cursors.ENTITLEMENTS.key_in(after)
    found, total = entitlements.page(work.db, wanted, (page - 1) * size, size + 1, number)
    cursor = cursors.ENTITLEMENTS.next(found, size, lambda each: each.entitlement.number or 0)
    found = found[:size]
    for subscription in found:
        timeline.advance(subscription, work.now)
    items = [EntitlementRow(**fields) for fields in _fields(work, found)]
    return Page(items=items, total_count=total, page=page, page_size=size, next=cursor)


def entitlement_detail(work: Work, entitlement_id: UUID) -> EntitlementDetail:
    subscription = entitlements.get(work.db, entitlement_id, work.now)
    periods = [
        PeriodRow(
            id=period_id(entitlement_id, period.number),
            number=period.number,
            starts_at_utc=period.starts_at,
            ends_at_utc=period.ends_at,
            renewal_operation_id=period.operation_id,
            kind=period.kind,
        )
        for period in entitlements.periods_of(work.db, entitlement_id)
        if period.number <= subscription.entitlement.period_number  # As of the first read.
    ]
    limits = [
        LimitRow(
            id=limit_id(entitlement_id, key),
            key=key,
            balance=float(limit.balance),
            lasting=float(limit.lasting_left),
            expiring=float(limit.expiring),
            next_expiry_at_utc=subscription.next_expiry(key),
            unlimited=limit.unlimited,
            refills_at_utc=limit.refills_at,
        )
        for key, limit in sorted(subscription.limits.items())
    ]
    return EntitlementDetail(
        **_fields(work, [subscription])[0],
        resources=[Resource.model_validate(each) for each in subscription.entitlement.resources],
        periods=periods,
        limits=limits,
    )


def upgrade_bill(bill: payments.UpgradeBill, quote: str | None = None) -> UpgradeBill:
    return UpgradeBill(
        amount=float(bill.total.amount),
        currency=bill.total.currency,
        lines=line_views(bill.lines),
        ends_at_utc=bill.ends_at,
        renewal_operation_id=None if quote else bill.operation_id,
        quote=quote,
    )


def _fields(work: Work, subscriptions: list[Subscription]) -> list[dict[str, Any]]:
    plans = catalog.plan_names(work.db)
    return [
        {
            **in_catalog(plans[each.entitlement.plan_key]),
            "id": each.entitlement.id,
            "entitlement_number": each.entitlement.number,
            "owner": owner_document(each.entitlement),
            "external_reference": each.entitlement.external_reference,
            "status": each.entitlement.status,
            "effective_state": each.effective_state(work.now),
            "time_zone": each.entitlement.time_zone,
            "starts_at_utc": each.entitlement.starts_at,
            "ends_at_utc": each.entitlement.ends_at,
            "grace_ends_at_utc": each.entitlement.grace_ends_at,
            "renewal_operation_id": each.open_operation.id if each.open_operation else None,
            "row_version": each.entitlement.row_version,
            "seats": each.entitlement.seats,
            "has_access": each.has_access(work.now),
            "next_renewal": _next_renewal(each, work.now),
            "price": each.entitlement.own_price and asdict(each.entitlement.own_price),
            "currency": each.entitlement.currency,
            "addons": _addons(each.entitlement.terms),
            "discount": _discount(each.entitlement.discount),
            "pays_by_invoice": each.entitlement.pays_by_invoice,
            "billing_customer_id": each.entitlement.billing_customer_id,
            "payment_method_id": each.entitlement.payment_method_id,
            "email": each.entitlement.email,
            "locale": each.entitlement.locale,
            "trial_ends_at_utc": each.entitlement.trial_ends_at,
            "cycles_left": each.entitlement.cycles_left,
            "is_cancelled": each.is_cancelled,
            "is_paused": each.entitlement.paused,
            "paused_until_utc": each.entitlement.resumes_at,
            "open_upgrade": _open_upgrade(each),
            "open_pack": _open_pack(each),
            "is_paid_ahead": each.is_paid_ahead,
            "carried": [asdict(rest) for rest in each.entitlement.carried or ()],
        }
        for each in subscriptions
    ]


def _addons(terms: Terms) -> dict[str, int]:
    return {addon.key: addon.quantity for addon in terms.addons}


def _discount(given: GivenDiscount | None) -> SubscriptionDiscount | None:
    if given is None:
        return None
    return SubscriptionDiscount(
        key=given.key,
        display_name=given.name,
        percent=float(given.percent),
        periods_left=given.periods_left,
    )


def _open_upgrade(subscription: Subscription) -> OpenUpgrade | None:
    job = subscription.upgrade
    if job is None or (upgrade := job.operation.upgrade) is None:
        return None
    return OpenUpgrade(
        renewal_operation_id=job.operation.id,
        plan_id=upgrade.purchase.terms.plan_key,
        seats=upgrade.purchase.terms.seats,
        addons=_addons(upgrade.purchase.terms),
        amount=float(upgrade.bill.total.amount),
        currency=upgrade.total.currency,
        lines=line_views(upgrade.bill.lines),
    )


def _open_pack(subscription: Subscription) -> OpenPack | None:
    job = subscription.pack
    if job is None or (order := job.operation.pack) is None:
        return None
    return OpenPack(
        renewal_operation_id=job.operation.id,
        amount=float(order.bill.total.amount),
        currency=order.total.currency,
        lines=line_views(order.bill.lines),
    )


def _next_renewal(subscription: Subscription, now: datetime) -> NextRenewal | None:
    expected = forecast.next_renewal(subscription, now)
    if expected is None:
        return None
    return NextRenewal(
        at_utc=expected.at,
        plan_id=expected.plan_key,
        seats=expected.seats,
        amount=float(expected.amount),
        currency=expected.currency,
        lines=line_views(expected.lines),
    )
