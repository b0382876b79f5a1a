"""`renewals entitlements erase`."""

from domain.model.subscription import Subscription
from tasks.commands.erasing import erase_person, erasure
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import Name, confirmed_version, find
from worker.cli.entitlement_report import show_entitlement
from worker.cli.output import say
from worker.cli.shared import AsJson, Yes, by_this_user, transact


def erase(name: Name, yes: Yes = False, as_json: AsJson = False) -> None:
    """Erase a customer's name, email address and all free text.

    The subscription must have ended. Amounts, dates and ids stay. This cannot be undone.
    """
    entitlement_id, cause = find(name), by_this_user()

    def try_out(work: Work, unsaved: Subscription) -> str:
        erasure(work)(unsaved, cause, work.now)
        return "Their name, address and all free text are removed. Amounts, dates and ids stay."

    version = confirmed_version(entitlement_id, "This cannot be undone. Erase them?", try_out, yes)
    transact(lambda work: erase_person(work, entitlement_id, cause, version))
    if not as_json:
        say("Erased their name, address and free text.")
    show_entitlement(entitlement_id, as_json)
