"""All that a token of the role `application` may do. A route or field that is not here is 403."""

from datetime import datetime, timedelta
from typing import Any

from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException

from domain import commands
from domain.commands.change import TermsChange
from domain.commands.update import Details
from domain.model.records import LedgerEntry
from domain.model.subscription import Cause, Subscription
from tasks.commands import entitlements
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE

_LONGEST_TRIAL = timedelta(days=90)  # Or a trial could stand in for a price of 0.

_LISTS = {"/entitlements", "/renewal-operations", "/ledger"}
_OF_ONE_OWNER = {*_LISTS, "/payments"}
_READS = {"/plans", "/access", *_OF_ONE_OWNER, *(f"{each}/{{id}}" for each in _LISTS)}
_ON_EVERY_CHANGE = {
    *("IdempotencyKey", "RowVersion", "ReasonCode", "ReasonText"),
    *("SourceType", "SourceData", "ExternalReference"),
}
_TERMS = {"PlanId", "Seats", "Currency", "Addons", "Discount"}
_OF_A_GRANT = {
    *_TERMS,
    *("Owner", "Resources", "TimeZone", "Email", "Locale"),
    *("TrialEndsAtUtc", "TrialDays", "Cycles", "BillNow"),
    *("BillingCustomerId", "PaymentMethodId"),
}
# Each with the fields that may differ from their defaults.
_CHANGES: dict[str, set[str]] = {
    "/consume": {"OwnerId", "LimitKey", "Quantity"},
    "/entitlements": _OF_A_GRANT,
    "/checkout": {*_OF_A_GRANT, "ReturnUrl"},
    "/entitlements/{id}/change": {*_TERMS, "When"},
    "/entitlements/{id}/upgrade": {*_TERMS, "DryRun", "Quote", "KeepScheduled", "TrialDays"},
    "/entitlements/{id}/buy": {"Pack", "Quantity", "DryRun", "Quote"},
    "/entitlements/{id}/cancel": set(),
    "/entitlements/{id}/uncancel": set(),
    "/entitlements/{id}/pause": {"UntilUtc"},
    "/entitlements/{id}/resume": set(),
    "/entitlements/{id}/link": set(),
    "/entitlements/{id}/update": {
        *("Owner", "Email", "TimeZone", "Locale"),
        *("BillingCustomerId", "PaymentMethodId"),
    },
    "/entitlements/{id}/quantity/consume": {"LimitKey", "Quantity"},
    "/entitlements/{id}/quantity/reverse": {"ConsumeLedgerEntryId", "Quantity", "KeepExpiry"},
    "/renewal-operations/{id}/retry": set(),
    "/renewal-operations/retry": {"Filter", "IncludeExpired", "DryRun"},
}


def check_route(method: str, route: str, query: QueryParams) -> None:
    path = route.removeprefix(WORKSPACE)
    if path == route or path not in {"GET": _READS, "POST": _CHANGES}.get(method, ()):
        raise _forbidden("use this route")
    if method == "GET" and path in _OF_ONE_OWNER:
        owners = [value for name, value in query.multi_items() if name.lower() == "ownerid"]
        if not (owners and all(owners)):
            raise _forbidden("list without an OwnerId")


async def check_body(services: Services, route: str, model: type[BaseModel], document: Any) -> None:
    """It judges the body as the route will read it, so no other spelling gets past."""
    try:
        body = model.model_validate(document)
    except ValidationError:
        return  # The route refuses it, and says why.
    path = route.removeprefix(WORKSPACE)
    for name, field in model.model_fields.items():
        is_allowed = field.alias in _CHANGES[path] or field.alias in _ON_EVERY_CHANGE
        if not is_allowed and getattr(body, name) != field.default:
            raise _forbidden(f"set {field.alias} here")
    sent = dict(body)
    if path == "/renewal-operations/retry" and not (sent["filter"] and sent["filter"].owner_id):
        raise _forbidden("retry without a Filter that has an OwnerId")
    if (sent.get("trial_days") or 0) > _LONGEST_TRIAL.days:
        raise _forbidden(f"set TrialDays above {_LONGEST_TRIAL.days}")
    if trial_ends_at := sent.get("trial_ends_at_utc"):
        now = await run_in_threadpool(services.transact, lambda work: work.now)
        if trial_ends_at > now + _LONGEST_TRIAL:
            raise _forbidden(f"set TrialEndsAtUtc more than {_LONGEST_TRIAL.days} days ahead")


def resume_a_pause(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    """It runs under the lock, so it also sees a suspension that has just replaced the pause."""
    entitlement = subscription.entitlement
    if entitlement.is_suspended:
        raise _forbidden("lift a suspension")
    return commands.resume(subscription, cause, now)


def new_terms(work: Work, wanted: TermsChange) -> entitlements.Rule:
    """A change for now is a gift, except of seats and add-ons in a trial, which is free anyway."""
    change = entitlements.new_terms(work, wanted)

    def rule(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
        entitlement = subscription.entitlement
        is_in_trial = entitlement.trial_ends_at is not None and now < entitlement.trial_ends_at
        if wanted.at_once and not (is_in_trial and wanted.plan_key in (None, entitlement.plan_key)):
            raise _forbidden("change anything now but the seats and add-ons of a trial")
        return change(subscription, cause, now)

    return rule


def update(
    subscription: Subscription, cause: Cause, now: datetime, details: Details
) -> LedgerEntry:
    stored, wanted = subscription.entitlement.billing_customer_id, details.billing_customer_id
    if wanted is not None and (not wanted.strip() or stored not in (None, wanted.strip())):
        raise _forbidden("replace or remove a BillingCustomerId")
    return commands.update(subscription, cause, now, details)


def _forbidden(deed: str) -> HTTPException:
    return HTTPException(403, f"A token with the application role may not {deed}.")
