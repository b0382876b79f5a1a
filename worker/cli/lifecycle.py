"""The commands of `renewals entitlements` that stop, restart or extend a subscription."""

from functools import partial
from typing import Annotated

import typer

from domain import commands
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import (
    Name,
    Reason,
    StartsAt,
    apply_rule,
    because,
    find,
)
from worker.cli.entitlement_report import show_entitlement
from worker.cli.questions import act_on_subscription
from worker.cli.shared import AsJson, Yes, instant, optional_instant


def renew(
    name: Name,
    starts_at: StartsAt = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Renew a subscription that has no renewal scheduled.

    The renewal runs when the paid period ends, or now if that period is over.
    """
    entitlement_id, cause = find(name), because(reason)
    start = optional_instant(starts_at, "--starts-at")

    def step(work: Work) -> None:
        entitlements.renew_manually(work, entitlement_id, cause, start)

    act_on_subscription(entitlement_id, step, "Renew it?", yes)
    show_entitlement(entitlement_id, as_json)


def cancel(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Stop renewing. Access lasts to the end of the paid period."""
    rule = commands.cancel_renewals
    show_entitlement(apply_rule(name, rule, reason, "Cancel it?", yes), as_json)


def uncancel(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Undo a cancel. If the paid period is over, a new one is billed at once."""
    rule = commands.uncancel
    show_entitlement(apply_rule(name, rule, reason, "Undo the cancel?", yes), as_json)


def pause(
    name: Name,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Resume automatically then.")
    ] = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Pause access and billing from the end of the paid period."""
    rule = partial(commands.pause, until=optional_instant(until, "--until"))
    show_entitlement(apply_rule(name, rule, reason, "Pause it?", yes), as_json)


def suspend(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Stop access and renewals now, until you resume."""
    show_entitlement(apply_rule(name, commands.suspend, reason, "Suspend it?", yes), as_json)


def resume(
    name: Name,
    starts_at: StartsAt = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """End a suspension or a pause. If the paid period is over, a new one is billed."""
    rule = partial(commands.resume, starts_at=optional_instant(starts_at, "--starts-at"))
    show_entitlement(apply_rule(name, rule, reason, "Resume it?", yes), as_json)


def revoke(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """End access now and for good."""
    question = "This cannot be undone. Revoke it?"
    show_entitlement(apply_rule(name, commands.revoke, reason, question, yes), as_json)


def extend(
    name: Name,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the free time ends.")
    ] = None,
    shorten: Annotated[
        bool, typer.Option("--shorten", help="Take back the free time after TIME.")
    ] = False,
    take_back_all: Annotated[
        bool, typer.Option("--take-back-all", help="Take back all free time that lies ahead.")
    ] = False,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Give free time, which puts off the next bill.

    --shorten and --take-back-all take free time back, but never time that was paid for.
    """
    if take_back_all == (until is not None):
        raise typer.BadParameter("Give either --until or --take-back-all.")
    ends_at = None if until is None else instant(until, "--until")
    rule = partial(commands.extend, until=ends_at, shorten=shorten)
    show_entitlement(apply_rule(name, rule, reason, "Move the next bill?", yes), as_json)
