"""Who may have a trial, as far as that rests on more than one subscription's present state."""

from domain.commands.upgrade import trial_used
from domain.errors import Conflict
from domain.model.records import Entitlement
from persistence import catalog
from persistence.subscriptions import trials
from tasks.runtime.work import Work


def refuse_a_second_trial(work: Work, owner_id: str, model: str) -> None:
    if not catalog.stored_models(work.db)[model].one_trial:
        return
    if earlier := trials.lock_and_find(work.db, owner_id, model):
        message = f"This customer has had a trial, on subscription {earlier}."
        raise Conflict("trial_used", message, "TrialDays")


def check_trial_by_upgrade(work: Work, entitlement: Entitlement, model: str) -> None:
    if trials.had_a_priced_period(work.db, entitlement.id):
        raise trial_used()
    refuse_a_second_trial(work, entitlement.owner_id, model)
