"""Health as JSON and as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from math import inf
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tasks.reports.health import Alert, Health, Level


def health_document(health: Health) -> dict[str, Any]:
    return {"status": health.level, **asdict(health)}


def unreachable_document(reason: str) -> dict[str, Any]:
    return {"status": Level.CRITICAL, "problems": [{"level": Level.CRITICAL, "message": reason}]}


class HealthMetrics(Collector):
    def __init__(self, health: Health) -> None:
        self._health = health

    def collect(self) -> Iterator[Metric]:
        health, scan_age = self._health, self._health.last_scan_age_seconds
        for name, meaning, value in (
            (
                "last_scan_age_seconds",
                "Since a scan last finished.",
                inf if scan_age is None else scan_age,
            ),
            (
                "oldest_overdue_age_seconds",
                "Of the oldest due operation.",
                health.oldest_overdue_age_seconds,
            ),
            (
                "waiting_for_operator",
                "Failed, with no retry to follow.",
                health.waiting_for_operator,
            ),
            (
                "needing_attention",
                "The same, less expired declines.",
                sum(g.urgent for g in health.failures),
            ),
            ("unknown_statements", "Billing may have charged these.", health.unknown_statements),
            ("pending_statements", "Billing answered pending.", health.pending_statements),
            ("unpaid_past_grace", "Customers with access all the same.", health.unpaid_past_grace),
            ("paid_after_stop", "Payments after a cancel, in 7 days.", health.paid_after_stop),
            ("undelivered_events", "Events not yet delivered.", health.undelivered_events),
            ("billing_paused", "1 while the brake is on.", health.billing_paused is not None),
            ("stalled_age_seconds", "Overdue, and not draining.", health.stalled_age_seconds),
            ("oldest_pending_age_seconds", "At billing.", health.oldest_pending_age_seconds),
            ("oldest_undelivered_age_seconds", "Of events.", health.oldest_undelivered_age_seconds),
            ("shared_queues", "Also used by another application.", len(health.shared_queues)),
            (
                "refund_owed",
                "1 while an ended subscription has money carried for its customer.",
                any(each.alert is Alert.REFUND_OWED for each in health.problems),
            ),
            (
                "two_subscriptions",
                "1 while a customer has two live subscriptions in an exclusive model.",
                any(each.alert is Alert.TWO_SUBSCRIPTIONS for each in health.problems),
            ),
            (
                "mail_warnings",
                "About mail that is stuck or refused.",
                sum(each.alert is Alert.MAIL_UNSENT for each in health.problems),
            ),
            (
                "stripe_warnings",
                "About Stripe's events.",
                sum(each.alert is Alert.STRIPE_EVENTS for each in health.problems),
            ),
            ("health_level", "0 ok, 1 warning, 2 critical.", list(Level).index(health.level)),
        ):
            yield GaugeMetricFamily(f"renewals_{name}", meaning, value)
        yield _labelled("operations", "By status.", "status", health.operations)
        failed = GaugeMetricFamily(
            "renewals_failed_operations", "By code.", labels=["failure_code", "kind"]
        )
        for group in health.failures:
            failed.add_metric([group.code, str(group.kind)], group.total)
        yield failed
        lateness = {"0.5": health.lateness_p50_seconds, "0.99": health.lateness_p99_seconds}
        known = {quantile: seconds for quantile, seconds in lateness.items() if seconds is not None}
        yield _labelled("lateness_seconds", "From due to renewed, of late.", "percentile", known)


def _labelled(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    gauge = GaugeMetricFamily(f"renewals_{name}", meaning, labels=[label])
    for key, value in values.items():
        gauge.add_metric([key], value)
    return gauge
