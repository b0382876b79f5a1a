"""Is this installation set up so that it can work? Each finding is a sentence with its fix."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import structlog

from domain.errors import Refusal
from persistence.connection.database import Unavailable
from tasks.delivering.mail import mail_problems
from tasks.gateways.billing import gateway
from tasks.language.catalogs import catalogs_in
from tasks.operating import brake, reachability
from tasks.operating.installation import (
    clock_skew,
    database_problems,
    require_harmless_billing,
    require_migrated,
    too_few_connections,
)
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from worker.broker import checks
from worker.config import setting_warnings
from worker.processes.lanes import api_processes, worker_processes
from worker.wiring import connect

log = structlog.get_logger()

_NO_LINK = "Mail has no link to the customer's page: set RENEWALS_PUBLIC_URL."
_LARGEST_SKEW = 5  # Seconds. Beyond it, renewals are noticeably early or late.


@dataclass(frozen=True)
class Finding:
    topic: str
    problems: list[str]
    otherwise: str | None  # What to say if there are none. None if it could not be checked.
    warnings: list[str] = field(default_factory=list)  # Renewals work in spite of these.


def examine(settings: Settings) -> Iterator[Finding]:
    """Everything. It changes nothing and charges nobody."""
    odd = [*setting_warnings(settings), *cannot_call_out(settings)]
    yield Finding("Settings", odd, "ok")
    database = _caught(partial(_of_the_database, settings))
    crowded = [] if database else _caught(partial(_of_the_connections, settings))
    yield Finding("Database", database, "ok", crowded)
    if database:
        yield Finding("Clock", [], None)
    else:
        yield Finding("Clock", _caught(lambda: _of_the_clock(connect(settings))), "ok")
    yield Finding("Broker", _caught(partial(checks.problems, settings)), "ok")
    problems, warnings = gateway(settings).check()
    yield Finding("Billing", problems, billing_line(settings), warnings)
    if url := settings.events_url:
        yield Finding("Events", list(reachability.unanswered(url, "RENEWALS_EVENTS_URL")), "ok")
    if settings.smtp_url:
        no_link = [] if settings.public_url else [_NO_LINK]
        yield Finding("Mail", list(mail_problems(settings)), "ok", no_link)
    if folder := settings.translations:
        yield Finding("Translations", catalogs_in(folder).faults, "ok")


def quick_problems(services: Services) -> list[str]:
    """For a process that starts. It calls nobody but the database and the broker."""
    settings = services.settings
    return [
        *setting_warnings(settings),
        *cannot_call_out(settings),
        *_caught(lambda: [*database_problems(services), *_of_the_clock(services)]),
        *_caught(partial(checks.problems, settings)),
    ]


def log_quick_problems(services: Services) -> None:
    """It starts all the same, since what is away now may be back in a moment."""
    for problem in quick_problems(services):
        log.warning(problem)


def billing_line(settings: Settings) -> str:
    if settings.gateway is None:
        return "not connected, so priced renewals fail: set RENEWALS_STRIPE_KEY or _BILLING_URL"
    return f"connected to {gateway(settings).in_words()}"


def cannot_call_out(settings: Settings) -> Iterator[str]:
    return reachability.cannot_call_out(gateway(settings).address(), settings.events_url)


def _of_the_database(settings: Settings) -> Iterator[str]:
    services = connect(settings)
    yield from database_problems(services)
    require_migrated(services)
    require_harmless_billing(services)
    if held := services.transact(brake.current):
        yield brake.in_words(held)


def _of_the_connections(settings: Settings) -> list[str]:
    return too_few_connections(connect(settings), worker_processes(settings) + api_processes())


def _of_the_clock(services: Services) -> Iterator[str]:
    skew = clock_skew(services)
    if abs(skew) > _LARGEST_SKEW:
        yield (
            f"This machine's clock is {abs(skew):,.0f} s {'ahead of' if skew > 0 else 'behind'} "
            "the database's, which moves due times and can spoil signatures: set both by NTP."
        )


def _caught(check: Callable[[], Iterable[str]]) -> list[str]:
    found: list[str] = []
    try:
        for problem in check():
            found.append(problem)
    except (Refusal, Unavailable) as error:
        found.append(str(error))
    return found
