"""The commands of `renewals entitlements` that stop, restart or extend a subscription."""

from functools import partial
from typing import Annotated

import typer

from domain import commands
from domain.model.subscription import Subscription
from tasks.commands import entitlements
from tasks.runtime.work import Work
from worker.cli.entitlement_actions import (
    Name,
    Reason,
    StartsAt,
    apply_rule,
    because,
    confirmed_version,
    find,
)
from worker.cli.entitlement_report import show_entitlement
from worker.cli.shared import (
    AsJson,
    Yes,
    instant,
    optional_instant,
    transact,
)


def renew(
    name: Name,
    starts_at: StartsAt = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Schedule a renewal where none is open.

    It is due at the period's end, or now if that has passed.
    """
    entitlement_id, start, cause = (
        find(name),
        optional_instant(starts_at, "--starts-at"),
        because(reason),
    )

    def try_out(work: Work, unsaved: Subscription) -> None:
        commands.renew_manually(unsaved, start, cause, work.now)

    version = confirmed_version(entitlement_id, "Renew it?", try_out, yes)
    transact(lambda work: entitlements.renew_manually(work, entitlement_id, cause, start, version))
    show_entitlement(entitlement_id, as_json)


def cancel(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Stop renewing. Access lasts to the end of the paid period."""
    rule = commands.cancel_renewals
    show_entitlement(apply_rule(name, rule, reason, "Cancel it?", yes), as_json)


def uncancel(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Take a cancel back. If the paid period is over, a new one is billed at once."""
    rule = commands.uncancel
    show_entitlement(apply_rule(name, rule, reason, "Take the cancel back?", yes), as_json)


def pause(
    name: Name,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Resume by itself.")] = None,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Stop access and bills once paid time has run out."""
    rule = partial(commands.pause, until=optional_instant(until, "--until"))
    show_entitlement(apply_rule(name, rule, reason, "Pause it?", yes), as_json)


def suspend(name: Name, reason: Reason = None, yes: Yes = False, as_json: AsJson = False) -> None:
    """Stop access and renewals now, until it is resumed."""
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
    until: Annotated[str, typer.Option(metavar="TIME", help="The next bill moves here.")],
    shorten: Annotated[
        bool, typer.Option("--shorten", help="Take back the free time after TIME.")
    ] = False,
    reason: Reason = None,
    yes: Yes = False,
    as_json: AsJson = False,
) -> None:
    """Give free time with access, or take it back. Paid time is never taken."""
    rule = partial(commands.extend, until=instant(until, "--until"), shorten=shorten)
    show_entitlement(apply_rule(name, rule, reason, "Move its end?", yes), as_json)
