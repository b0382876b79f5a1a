"""A second import fills in a name, an address or a locale. None of them decides a bill."""

from uuid import UUID

from domain.commands.grant import Grant
from domain.commands.update import Details, update
from domain.model.subscription import Cause, Subscription
from tasks.runtime.work import Work


def blanks_filled(stored: Subscription, grant: Grant) -> Details | None:
    it = stored.entitlement
    if it.erased_at or it.owner_id != grant.owner_id:
        return None
    details = Details(
        owner_name=None if it.owner_name else grant.owner_name,
        email=None if it.email or it.email_changes else grant.email,  # A removed one stays so.
        locale=None if it.locale else grant.locale,
    )
    return None if details == Details() else details


def fill_blanks(grants: dict[UUID, Grant], cause: Cause, work: Work) -> None:
    work.stores_mail = False
    for subscription in work.subscriptions.lock(list(grants)):
        if details := blanks_filled(subscription, grants[subscription.entitlement.id]):
            update(subscription, cause, subscription.present(work.now), details)
    work.save(enqueue=False)
