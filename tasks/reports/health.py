"""Is work getting done? Judged from PostgreSQL, never from what Celery says of itself."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from enum import StrEnum
from itertools import islice

from domain.errors import Refusal
from domain.model.states import FailureKind, OperationStatus
from persistence.connection import revision
from persistence.connection.database import Unavailable
from persistence.outbox import mail
from persistence.reports import doubles, health
from tasks.gateways import billing
from tasks.operating import brake
from tasks.runtime.broker import sharing_in_words
from tasks.runtime.services import Services
from tasks.runtime.settings import Settings
from tasks.runtime.siblings import owners_with_two
from tasks.runtime.work import Work

_LONGEST_PENDING = timedelta(days=7)
_LONGEST_UNDELIVERED = timedelta(minutes=15)


class Level(StrEnum):
    """In the order of a monitor's exit codes."""

    OK = "ok"
    WARNING = "warning"
    CRITICAL = "critical"


class Alert(StrEnum):
    """Each kind of problem, by the name of its rule in the shipped alerts."""

    SCAN_STOPPED = "RenewalsScanStopped"
    OVERDUE = "RenewalsOverdue"
    BACKLOG = "RenewalsBacklog"
    BILLING_PAUSED = "RenewalsBillingPaused"
    NEED_AN_OPERATOR = "RenewalsNeedAnOperator"
    OUTAGE = "RenewalsOutage"
    OUTCOME_UNKNOWN = "RenewalsOutcomeUnknown"
    UNPAID_ACCESS = "RenewalsUnpaidAccess"
    PAID_AFTER_CANCEL = "RenewalsPaidAfterCancel"
    REFUND_OWED = "RenewalsRefundOwed"
    TWO_SUBSCRIPTIONS = "RenewalsTwoSubscriptions"
    STILL_PENDING = "RenewalsStillPending"
    EVENTS_UNDELIVERED = "RenewalsEventsUndelivered"
    MAIL_UNSENT = "RenewalsMailUnsent"
    SHARED_QUEUE = "RenewalsSharedQueue"
    STRIPE_EVENTS = "RenewalsStripeEvents"


@dataclass(frozen=True)
class Problem:
    level: Level
    message: str
    alert: Alert


@dataclass(frozen=True)
class FailureGroup:
    code: str
    kind: str
    total: int
    waiting: int  # With no retry to follow.
    urgent: int  # The waiting, less the suspended and those declines that have ended in expiry.
    message: str
    lapsed: int = 0  # Those declines. The customer has gone, so they need nobody.


@dataclass
class Health:
    last_scan_age_seconds: float | None
    oldest_overdue_age_seconds: float
    stalled_age_seconds: float  # The same, but not of a backlog that is being worked off.
    operations: dict[str, int]
    operations_estimated: bool
    failures: list[FailureGroup]
    waiting_for_operator: int
    unknown_statements: int
    pending_statements: int
    oldest_pending_age_seconds: float
    unpaid_past_grace: int
    paid_after_stop: int
    undelivered_events: int
    oldest_undelivered_age_seconds: float
    lateness_p50_seconds: float | None
    lateness_p99_seconds: float | None
    billing_paused: str | None  # By whom, since when and why.
    problems: list[Problem] = field(default_factory=list)
    shared_queues: list[str] = field(default_factory=list)  # With another application.

    @property
    def needing_an_operator(self) -> int:
        return sum(group.urgent for group in self.failures)

    @property
    def lapsed(self) -> int:
        return sum(group.lapsed for group in self.failures)

    @property
    def live_failures(self) -> list[FailureGroup]:
        """Less the groups in which every customer has lapsed."""
        return [group for group in self.failures if group.total > group.lapsed]

    @property
    def level(self) -> Level:
        return max((each.level for each in self.problems), key=list(Level).index, default=Level.OK)


def check_health(services: Services) -> Health:
    report = services.transact(lambda work: _measure(work, services.settings))
    # A broker that is away shows as a stopped scan, and `status` works without its URL.
    with suppress(Unavailable, Refusal):
        if shared := services.broker.shared_queues():
            report.shared_queues = sorted(shared)
            warning = Problem(Level.WARNING, sharing_in_words(shared), Alert.SHARED_QUEUE)
            report.problems.append(warning)
    return report


def _measure(work: Work, settings: Settings) -> Health:
    held = brake.current(work)
    figures = health.figures(work.db, work.now)
    failures = [FailureGroup(*row) for row in health.failures(work.db)]
    counts, estimated = health.counts_by_status(work.db)
    counts[OperationStatus.PROCESSING] = figures.processing
    counts[OperationStatus.FAILED] = sum(group.total for group in failures)
    median, p99 = health.lateness(work.db) or (None, None)
    # Twice what it takes to recover from a crash.
    too_late = timedelta(seconds=2 * (settings.lease + settings.scan_interval))
    overdue = stalled = timedelta(0)
    for priced in (False,) if held else (False, True):  # A bill that the brake holds is not late.
        age = health.overdue_age(work.db, work.now, priced=priced)
        overdue = max(overdue, age)
        if age <= too_late or not health.is_draining(work.db, too_late, priced=priced):
            stalled = max(stalled, age)
    report = Health(
        None if figures.scan_age is None else figures.scan_age.total_seconds(),
        overdue.total_seconds(),
        stalled.total_seconds(),
        {status.value: counts.get(status, 0) for status in OperationStatus},
        estimated,
        failures,
        sum(group.waiting for group in failures),
        figures.unknown_statements,
        figures.pending_statements,
        (figures.pending_age or timedelta(0)).total_seconds(),
        figures.unpaid_past_grace,
        figures.paid_after_stop,
        figures.undelivered_events,
        (figures.event_age or timedelta(0)).total_seconds(),
        median,
        p99,
        brake.in_words(held) if held else None,
    )
    late = too_late.total_seconds()
    old_process = next(revision.earlier_releases(work.db), None)
    for level, found in (
        (Level.CRITICAL, _stoppages(report, settings.scan_interval, late, old_process)),
        (Level.WARNING, _warnings(report, late)),
        (Level.WARNING, _overdue_invoices(figures.overdue_invoices)),
        (Level.WARNING, _refunds_owed(work)),
        (Level.WARNING, _two_subscriptions(work)),
        (Level.WARNING, _mail_warnings(work)),
        (Level.WARNING, _untold(work)),
        (Level.WARNING, ((Alert.STRIPE_EVENTS, note) for note in billing.news_warnings(work))),
    ):
        report.problems += [Problem(level, message, alert) for alert, message in found]
    if old_process and report.level is not Level.CRITICAL:  # It takes only some of the ticks.
        report.problems.append(Problem(Level.WARNING, old_process, Alert.SCAN_STOPPED))
    return report


def _stoppages(
    report: Health, interval: float, too_late: float, old_process: str | None
) -> Iterator[tuple[Alert, str]]:
    causes = old_process or "Check beat, the ticks worker and the broker."
    scan_age = report.last_scan_age_seconds
    if scan_age is None:
        yield Alert.SCAN_STOPPED, f"No scan has ever finished. {causes}"
    # A busy scan lasts a whole interval, so three of them allow for one missed tick.
    elif scan_age > 3 * interval + 5:
        yield Alert.SCAN_STOPPED, f"The last scan finished {span(scan_age)} ago. {causes}"
    if report.stalled_age_seconds > too_late:
        late = span(report.stalled_age_seconds)
        causes = old_process or "Workers are down, or behind."
        yield Alert.OVERDUE, f"The oldest due renewal is {late} late. {causes}"


def _warnings(report: Health, too_late: float) -> Iterator[tuple[Alert, str]]:
    if report.billing_paused:
        yield Alert.BILLING_PAUSED, report.billing_paused
    if report.oldest_overdue_age_seconds > too_late >= report.stalled_age_seconds:
        late = span(report.oldest_overdue_age_seconds)
        yield Alert.BACKLOG, f"Workers are clearing a backlog. Its oldest renewal is {late} late."
    urgent = report.needing_an_operator
    outages = (group for group in report.failures if group.kind == FailureKind.OUTAGE)
    backing_off = sum(group.total - group.waiting for group in outages)
    for alert, what, count in (
        (Alert.NEED_AN_OPERATOR, "Failed renewals that wait for an operator", urgent),
        (Alert.OUTAGE, "Renewals backing off after an outage", backing_off),
        (Alert.OUTCOME_UNKNOWN, "Bills of unknown outcome", report.unknown_statements),
        (Alert.UNPAID_ACCESS, "Customers with unpaid access past grace", report.unpaid_past_grace),
        (
            Alert.PAID_AFTER_CANCEL,
            "Payments taken after a cancel, in the last 7 days",
            report.paid_after_stop,
        ),
    ):
        if count:
            yield alert, f"{what}: {count:,}."
    if (pending := report.oldest_pending_age_seconds) > _LONGEST_PENDING.total_seconds():
        yield Alert.STILL_PENDING, f"A bill has been pending at billing for {span(pending)}."
    if (waited := report.oldest_undelivered_age_seconds) > _LONGEST_UNDELIVERED.total_seconds():
        yield Alert.EVENTS_UNDELIVERED, f"An event has been undelivered for {span(waited)}."


def _overdue_invoices(count: int) -> Iterator[tuple[Alert, str]]:
    if count:
        yield Alert.STILL_PENDING, f"Open invoices of customers whose access has ended: {count:,}."


def _refunds_owed(work: Work) -> Iterator[tuple[Alert, str]]:
    if rows := health.owed_back(work.db):
        listed = ", ".join(f"{row.amount:f} {row.currency} on {row.id}" for row in rows)
        more = f", and {rest:,} more" if (rest := rows[0].total - len(rows)) else ""
        yield Alert.REFUND_OWED, f"Subscriptions have ended with money to refund: {listed}{more}."


def _two_subscriptions(work: Work) -> Iterator[tuple[Alert, str]]:
    found = owners_with_two(work.db, list(doubles.exclusive_plans(work.db)), work.now)
    if first := list(islice(found, 10)):
        # Not by the owner's id, which may be an address: `/healthz` needs no token.
        listed = ", ".join(f"{ids[0]} with {ids[1]}" for ids in first)
        more = ", and more" if next(found, None) else ""
        what = "Customers have more than one live subscription in an exclusive model"
        yield Alert.TWO_SUBSCRIPTIONS, f"{what}: {listed}{more}."


def _mail_warnings(work: Work) -> Iterator[tuple[Alert, str]]:
    if not work.switches.mail_is_on:
        return
    stuck, error, refused = mail.troubles(work.db)
    if stuck:
        cause = error or "Check that a worker has RENEWALS_SMTP_URL, and that this is not a copy."
        yield Alert.MAIL_UNSENT, f"Mails that could not be sent yet: {stuck:,}. {cause}"
    if refused:
        yield Alert.MAIL_UNSENT, f"Mails that were refused in the last 7 days: {refused:,}."


def _untold(work: Work) -> Iterator[tuple[Alert, str]]:
    if rows := health.untold(work.db):
        listed = ", ".join(str(row.id) for row in rows)
        more = f", and {rest:,} more" if (rest := rows[0].total - len(rows)) else ""
        what = "Subscriptions whose price will rise, with no mail or event to tell the customer"
        yield Alert.MAIL_UNSENT, f"{what}: {listed}{more}."


def span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.1f} s"
