"""What several commands take or need."""

import getpass
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated, TypeVar
from uuid import UUID

import typer

from domain.calendar import checked_instant, parse_term
from domain.errors import Invalid
from domain.model.records import new_id
from domain.model.states import SourceType, UserType
from domain.model.subscription import Cause, Caveat
from persistence.operating import users
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.cli.flags import in_flags, refusals_in_flags
from worker.cli.output import warn
from worker.processes.logs import configure_logs
from worker.wiring import services

T = TypeVar("T")

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would happen; change nothing.")]
Id = Annotated[UUID, typer.Argument(metavar="ID")]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask for confirmation.")]
PageNumber = Annotated[int, typer.Option(min=1, max=1_000_000, help="Which page to show.")]
PageSize = Annotated[int, typer.Option(min=1, max=100_000, help="Rows on a page.")]


def connected() -> Services:
    configure_logs(services().settings)
    return services()


def transact(step: Callable[[Work], T], *, dry_run: bool = False) -> T:
    """Then show what the rules warned of. A dry run is the same work, rolled back."""
    run = connected().rehearse if dry_run else connected().transact
    with refusals_in_flags():
        result, warnings = run(lambda work: (step(work), work.warnings))
    for line in warning_lines(warnings):
        warn(line)
    return result


def warning_lines(warnings: Iterable[Caveat]) -> list[str]:
    return [f"warning: {in_flags(each.message)}" for each in dict.fromkeys(warnings)]


def may_ask(yes: bool) -> bool:
    """A script, whose input is no terminal, is never asked."""
    return not yes and sys.stdin is not None and sys.stdin.isatty()


def by_this_user(source: SourceType = SourceType.MANUAL) -> Cause:
    """The ledger names whoever is logged in to this machine."""
    try:
        login = getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        login = str(os.getuid())
    user_id = f"cli:{storable(login, 'The login name')}"
    transact(lambda work: users.put_user(work.db, user_id, UserType.PERSON))
    return Cause(user_id, source, str(new_id()))


def instant(text: str, name: str) -> datetime:
    try:
        return checked_instant(datetime.fromisoformat(text.strip().upper()), name)
    except ValueError:
        message = f"{name}: {text!r} is not a time; write it like 2026-04-15T12:00:00Z."
        raise Invalid("invalid", message) from None


def optional_instant(text: str | None, name: str) -> datetime | None:
    return None if text is None else instant(text, name)


def age(text: str, name: str) -> timedelta:
    short = re.fullmatch(r"(\d{1,5}) ?(?:(d)(?:ays?)?|h(?:ours?)?)", text.strip(), re.IGNORECASE)
    iso = text.strip().upper()
    if short:
        iso = f"P{short[1]}D" if short[2] else f"PT{short[1]}H"
    with suppress(Invalid):
        if (length := parse_term(iso).average_length) <= timedelta(days=36_600):
            return length
    raise Invalid("invalid", f"{name}: {text!r} is not an age; write it like 90d, 12h or P90D.")


def storable(text: str | None, name: str, longest: int = 200) -> str | None:
    """A shell can pass bytes that are no text at all."""
    if text and (len(text) > longest or text.encode(errors="ignore").decode() != text):
        raise Invalid("invalid", f"{name} must be UTF-8 text of at most {longest} characters.")
    return text or None
