"""After a change of a plan, have the scan look at its customers in time for their reminders.

The plan's row holds how far that has come, so it goes in short transactions and outlives a crash.
"""

import time
from contextlib import suppress
from datetime import timedelta

from pydantic import ValidationError

from domain.model.stored import Offer
from persistence import catalog as stored
from tasks.runtime.services import Services
from tasks.runtime.work import Work

_CHUNK = 1000


def bring_forward(services: Services, deadline: float) -> None:
    while services.transact(_bring_some_forward) and time.monotonic() < deadline:
        pass


def _bring_some_forward(work: Work) -> bool:
    """Returns whether it got any further. It waits for no lock, since the scan must not."""
    waking = stored.lock_a_waking_plan(work.db)
    if waking is None:
        return False
    plan_key, after = waking
    offer = stored.offers(work.db)[plan_key]
    ids = stored.customers_after(work.db, plan_key, after, _CHUNK) if _has_reminders(offer) else []
    locked = stored.lock_until_one_is_held(work.db, ids)
    if locked:
        stored.wake_for_reminders(work.db, locked, _longest_wait(offer), work.now)
        after = locked[-1]
    stored.set_waking_after(work.db, plan_key, after if ids else None)
    return bool(locked) or not ids


def _has_reminders(offer: Offer) -> bool:
    with suppress(ValidationError):  # Repairing a corrupt policy wakes its customers.
        return offer.policy.price_notice is not None or bool(offer.policy.remind_before)
    return False


def _longest_wait(offer: Offer) -> timedelta | None:
    """None is at once: a notice has to be planned."""
    policy = offer.policy
    return max(policy.remind_before) if policy.price_notice is None else None
