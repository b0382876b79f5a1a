"""Erase a person from a subscription that has ended. `tasks` also clears its history."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from domain.commands.revoke import revoke
from domain.errors import Conflict
from domain.model.records import LedgerEntry
from domain.model.states import EntitlementStatus
from domain.model.subscription import Cause, Subscription


def erase(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
    _check_ended(subscription)
    entitlement = subscription.entitlement
    if entitlement.status is not EntitlementStatus.REVOKED:
        revoke(subscription, cause, now)  # Or a retry could bill somebody whom nobody can tell.
    entitlement.owner_name = entitlement.owner_type_name = entitlement.email = None
    entitlement.erased_at = entitlement.erased_at or now
    entitlement.resources = [_unnamed(each) for each in entitlement.resources]
    entitlement.method = entitlement.declined_methods = None
    if entitlement.dunning:
        entitlement.dunning = replace(entitlement.dunning, card=None, other_cards=())
    if entitlement.cancellation:
        entitlement.cancellation = replace(entitlement.cancellation, reason=None)
    return subscription.note("erased", cause, now)


def warn_of_others(subscription: Subscription, owned: list[Subscription]) -> None:
    numbers = [
        f"#{other.number}"
        for other in (each.entitlement for each in owned)
        if other.id != subscription.entitlement.id and (other.owner_name or other.email)
    ]
    if numbers:
        message = f"The customer's name or address is also on {', '.join(numbers)}. Erase each one."
        subscription.warn("owner_has_others", message, "Id")


def _check_ended(subscription: Subscription) -> None:
    entitlement = subscription.entitlement
    is_over = entitlement.status in (EntitlementStatus.EXPIRED, EntitlementStatus.REVOKED)
    if not (is_over or entitlement.has_fallen_back):
        message = "The subscription has not ended. Revoke it, or cancel it and wait for its end."
        raise Conflict("not_ended", message)
    for job in subscription.jobs:
        operation = job.operation
        if job.unanswered_charge:
            message = (
                f"Billing has not answered the bill of renewal operation {operation.id}. "
                "Wait for the answer, or resolve that operation first."
            )
            raise Conflict("statement_unanswered", message)
        if entitlement.has_fallen_back and not operation.priced:
            continue  # The free plan's renewal.
        if operation.is_open and (operation.run_at or operation.lease_until):
            message = f"Renewal operation {operation.id} may start it again. Revoke it first."
            raise Conflict("not_ended", message)


def _unnamed(resource: dict[str, Any]) -> dict[str, Any]:
    entity = resource["resource"] | {"display_name": None, "entity_display_name": None}
    return resource | {"resource": entity, "resource_role_display_name": None}
