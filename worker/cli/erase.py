"""`renewals entitlements erase`."""

from tasks.commands.erasing import erase_person
from worker.cli.entitlement_actions import Name, find
from worker.cli.entitlement_report import show_entitlement
from worker.cli.output import say
from worker.cli.questions import act_on_subscription
from worker.cli.shared import AsJson, Yes, by_this_user

_WHAT_GOES = "Their name, address and all free text are removed. Amounts, dates and ids stay."


def erase(name: Name, yes: Yes = False, as_json: AsJson = False) -> None:
    """Erase a customer's name, email address and all free text.

    The subscription must have ended. Amounts, dates and ids stay. This cannot be undone.
    """
    entitlement_id, cause = find(name), by_this_user()

    act_on_subscription(
        entitlement_id,
        lambda work: erase_person(work, entitlement_id, cause),
        "This cannot be undone. Erase them?",
        yes,
        note=lambda *_: _WHAT_GOES,
    )
    if not as_json:
        say("Erased their name, address and free text.")
    show_entitlement(entitlement_id, as_json)
