"""The first page: health, money, failures and two charts."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from time import monotonic

from fastapi import Response

from persistence.reports import health
from tasks.reports.health import Alert, check_health
from tasks.reports.money import Takings, takings
from tasks.runtime.work import Work
from worker.console.visit import Visit, page_router

router = page_router()

_DAYS = 30
_SLOW_SECONDS = 0.5
_KEPT_SECONDS = 300
_OVERDUE = "/operations?View=overdue"
ROWS_OF = {
    Alert.SCAN_STOPPED: _OVERDUE,
    Alert.OVERDUE: _OVERDUE,
    Alert.BACKLOG: _OVERDUE,
    Alert.SHARED_QUEUE: _OVERDUE,
    Alert.STRIPE_EVENTS: _OVERDUE,
    Alert.BILLING_PAUSED: _OVERDUE,
    Alert.NEED_AN_OPERATOR: "/operations?View=attention",
    Alert.OUTAGE: "/operations?View=outage",
    Alert.OUTCOME_UNKNOWN: "/statements?Unknown=true",
    Alert.UNPAID_ACCESS: "/operations?View=unpaid",
    Alert.PAID_AFTER_CANCEL: "/operations?View=paid-after-cancel",
    Alert.REFUND_OWED: "/entitlements",
    Alert.TWO_SUBSCRIPTIONS: "/entitlements",
    Alert.STILL_PENDING: "/statements?Status=Pending",
    Alert.EVENTS_UNDELIVERED: "/events",
    Alert.MAIL_UNSENT: "/mail?View=unsent",
}


@dataclass(frozen=True)
class _Kept:
    takings: Takings
    until: float


@router.get("/")
def overview(visit: Visit) -> Response:
    flower = visit.services.settings.flower_url
    return visit.page(
        "overview.html",
        health=check_health(visit.services),
        rows_of=ROWS_OF,
        flower=flower and flower.get_secret_value(),
        takings=_takings(visit),
        days=visit.services.transact(_days),
    )


def _takings(visit: Visit) -> Takings:
    """Sums that were slow to add up are kept for a while. The page says when they are from."""
    state, started = visit.request.app.state, monotonic()
    kept: _Kept | None = getattr(state, "kept_takings", None)
    if kept and started < kept.until:
        return kept.takings
    fresh = visit.services.transact(takings)
    if monotonic() - started > _SLOW_SECONDS:
        state.kept_takings = _Kept(fresh, started + _KEPT_SECONDS)
    return fresh


def _days(work: Work) -> dict[str, list[tuple[object, ...]]]:
    """For each chart: the day, then its counts from the bottom of the bar upwards."""
    midnight = datetime.combine(work.now.astimezone(UTC), time(), UTC)
    today, span = midnight.date(), timedelta(_DAYS)
    tried = health.attempts_by_day(work.db, midnight - span)
    due = health.scheduled_by_day(work.db, work.now, midnight + span)
    offsets = [timedelta(days) for days in range(_DAYS)]
    return {
        "past": [(today - ago, *tried.get(today - ago, (0, 0))) for ago in reversed(offsets)],
        "coming": [(today + ahead, due.get(today + ahead, 0)) for ahead in offsets],
    }
