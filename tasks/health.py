"""Is work getting done? Judged from PostgreSQL alone, never from what Celery says of itself."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from enum import StrEnum

from domain.states import FailureKind, OperationStatus
from persistence import health
from tasks import brake
from tasks.services import Services
from tasks.settings import Settings
from tasks.work import Work

_LONGEST_PENDING = timedelta(days=7)
_LONGEST_UNDELIVERED = timedelta(minutes=15)


class Level(StrEnum):
    """In the order of a monitor's exit codes."""

    OK = "ok"
    WARNING = "warning"
    CRITICAL = "critical"


@dataclass(frozen=True)
class Problem:
    level: Level
    message: str


@dataclass(frozen=True)
class FailureGroup:
    code: str
    kind: str
    total: int
    waiting: int  # For an operator.
    urgent: int  # The waiting, less those declines that have ended in expiry.
    message: str


@dataclass
class Health:
    last_scan_age_seconds: float | None
    oldest_overdue_age_seconds: float
    operations: dict[str, int]
    operations_estimated: bool
    failures: list[FailureGroup]
    waiting_for_operator: int
    unknown_statements: int
    pending_statements: int
    unpaid_past_grace: int
    paid_after_stop: int
    undelivered_events: int
    lateness_p50_seconds: float | None
    lateness_p99_seconds: float | None
    billing_paused: str | None  # By whom, since when and why.
    problems: list[Problem] = field(default_factory=list)

    @property
    def level(self) -> Level:
        return max((each.level for each in self.problems), key=list(Level).index, default=Level.OK)


def check_health(services: Services) -> Health:
    return services.transact(lambda work: _measure(work, services.settings))


def _measure(work: Work, settings: Settings) -> Health:
    held = brake.current(work)
    figures = health.figures(work.db, work.now, braked=held is not None)
    failures = [FailureGroup(*row) for row in health.failures(work.db)]
    counts, estimated = health.counts_by_status(work.db)
    counts[OperationStatus.PROCESSING] = figures.processing
    counts[OperationStatus.FAILED] = sum(group.total for group in failures)
    median, p99 = health.lateness(work.db) or (None, None)
    report = Health(
        None if figures.scan_age is None else figures.scan_age.total_seconds(),
        (figures.overdue_age or timedelta(0)).total_seconds(),
        {status.value: counts.get(status, 0) for status in OperationStatus},
        estimated,
        failures,
        sum(group.waiting for group in failures),
        figures.unknown_statements,
        figures.pending_statements,
        figures.unpaid_past_grace,
        figures.paid_after_stop,
        figures.undelivered_events,
        median,
        p99,
        brake.in_words(held) if held else None,
    )
    warnings = _warnings(report, figures.pending_age, figures.event_age)
    report.problems += [Problem(Level.CRITICAL, text) for text in _stoppages(report, settings)]
    report.problems += [Problem(Level.WARNING, text) for text in warnings]
    return report


def _stoppages(report: Health, settings: Settings) -> Iterator[str]:
    causes = "Check beat, the ticks worker and the broker."
    if report.last_scan_age_seconds is None:
        yield f"No scan has ever finished. {causes}"
    # A busy scan lasts a whole interval, so three of them allow for one missed tick.
    elif report.last_scan_age_seconds > 3 * settings.scan_interval + 5:
        yield f"The last scan finished {span(report.last_scan_age_seconds)} ago. {causes}"
    # Twice what it takes to recover from a crash.
    if report.oldest_overdue_age_seconds > 2 * (settings.lease + settings.scan_interval):
        late = span(report.oldest_overdue_age_seconds)
        yield f"The oldest due renewal is {late} late. Workers are down, or behind."


def _warnings(report: Health, pending: timedelta | None, event: timedelta | None) -> Iterator[str]:
    if report.billing_paused:
        yield report.billing_paused
    if urgent := sum(group.urgent for group in report.failures):
        yield f"Failed renewals that wait for an operator: {urgent:,}."
    outages = (group for group in report.failures if group.kind == FailureKind.OUTAGE)
    if backing_off := sum(group.total - group.waiting for group in outages):
        yield f"Renewals backing off after an outage: {backing_off:,}."
    if report.unknown_statements:
        yield f"Statements of unknown outcome: {report.unknown_statements:,}."
    if report.unpaid_past_grace:
        yield f"Customers with unpaid access past grace: {report.unpaid_past_grace:,}."
    if report.paid_after_stop:
        yield f"Payments taken after a cancel, in the last 7 days: {report.paid_after_stop:,}."
    if pending and pending > _LONGEST_PENDING:
        yield f"A statement has been pending at billing for {span(pending.total_seconds())}."
    if event and event > _LONGEST_UNDELIVERED:
        yield f"An event has been undelivered for {span(event.total_seconds())}."


def span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s"
