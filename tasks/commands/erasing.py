"""Erase a person from one entitlement and from its history, in one transaction."""

from datetime import datetime
from uuid import UUID

from domain.commands.erase import erase, warn_of_others
from domain.model.records import LedgerEntry
from domain.model.subscription import Cause, Subscription
from persistence.billing import checkouts
from persistence.subscriptions import erasing, store
from tasks.commands import entitlements
from tasks.runtime.work import Work


def erase_person(
    work: Work, entitlement_id: UUID, cause: Cause, row_version: UUID | None = None
) -> None:
    checkouts.lock_those_of_its_owner(work.db, entitlement_id)
    entitlements.change(work, entitlement_id, erasure(work), cause, row_version)
    erasing.clear_history(work.db, entitlement_id)  # Last, so that it covers what was just saved.


def erasure(work: Work) -> entitlements.Rule:
    def rule(subscription: Subscription, cause: Cause, now: datetime) -> LedgerEntry:
        owned, _ = store.of_owner(work.db, subscription.entitlement.owner_id)
        warn_of_others(subscription, owned)
        return erase(subscription, cause, now)

    return rule
