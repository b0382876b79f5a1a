"""The answer to "may this owner do this now?"."""

from datetime import datetime
from uuid import UUID

from domain.reports.access import AccessReason, Holding, Verdict
from worker.views.base import Double, View


class AllowingEntitlement(View):
    reason: AccessReason
    entitlement_id: UUID
    plan_id: str
    balance: Double | None
    unlimited: bool
    ends_at_utc: datetime


class Access(View):
    allowed: bool
    reason: AccessReason
    entitlement_id: UUID | None = None
    plan_id: str | None = None
    balance: Double | None = None
    unlimited: bool = False
    ends_at_utc: datetime | None = None
    entitlements: list[AllowingEntitlement]


def access_view(verdict: Verdict[Holding], allowing: list[Verdict[Holding]]) -> Access:
    if verdict.subscription is None:
        return Access(allowed=False, reason=verdict.reason, entitlements=[])
    entitlement = verdict.subscription.entitlement
    return Access(
        allowed=verdict.allowed,
        reason=verdict.reason,
        entitlement_id=entitlement.id,
        plan_id=entitlement.plan_key,
        balance=None if verdict.balance is None else float(verdict.balance),
        unlimited=verdict.unlimited,
        ends_at_utc=entitlement.ends_at,
        entitlements=[_allowing(each) for each in allowing],
    )


def _allowing(verdict: Verdict[Holding]) -> AllowingEntitlement:
    assert verdict.subscription is not None
    entitlement = verdict.subscription.entitlement
    return AllowingEntitlement(
        reason=verdict.reason,
        entitlement_id=entitlement.id,
        plan_id=entitlement.plan_key,
        balance=None if verdict.balance is None else float(verdict.balance),
        unlimited=verdict.unlimited,
        ends_at_utc=entitlement.ends_at,
    )
