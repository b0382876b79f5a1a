"""A pause: paid time runs out as usual, and then there is neither access nor a bill."""

from datetime import datetime

from domain.calendar import checked_instant
from domain.errors import Conflict, Invalid
from domain.model.facts import Pause
from domain.model.particulars import Particulars
from domain.model.records import LedgerEntry
from domain.model.subscription import Cause, Subscription
from domain.renewal import outside
from domain.renewal.holds import RUNNING
from domain.renewal.replaced import amend


def pause(
    subscription: Subscription, cause: Cause, now: datetime, until: datetime | None = None
) -> LedgerEntry:
    """Pausing again moves the end."""
    entitlement = subscription.entitlement
    if not (entitlement.status in RUNNING or entitlement.paused):
        message = f"The subscription is {entitlement.status}, so it cannot be paused."
        raise Conflict("wrong_status", message)
    if subscription.open_operation is None or subscription.is_cancelled:
        raise Conflict("not_open", "No renewal is to come, so there is nothing to pause.")
    if until is not None and (until := checked_instant(until, "UntilUtc")) <= now:
        raise Invalid("until_too_early", "UntilUtc must lie in the future.", "UntilUtc")
    outside.note_a_stop(subscription, now)
    entitlement.pause = Pause(entitlement.pause.at if entitlement.pause else now, until)
    amend(subscription, pause=None)
    return subscription.note(Particulars("paused", until=until), cause, now)
