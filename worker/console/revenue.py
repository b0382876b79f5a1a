"""Revenue by month, and the rows behind each figure."""

from fastapi import Response

from domain.calendar import find_zone
from domain.errors import Invalid
from domain.reports.months import month_starts
from tasks.reports import revenue
from worker.console.visit import Visit, page_router
from worker.inputs.fields import Paging, Text

router = page_router()

_MONTHS = 12


class _MonthQuery(Paging):
    month: str | None = None
    time_zone: str = "UTC"


class _RowsQuery(_MonthQuery):
    month: str
    currency: Text
    figure: str


@router.get("/revenue")
def revenue_by_month(visit: Visit) -> Response:
    query = visit.parsed(_MonthQuery)
    try:
        report = visit.services.transact(
            lambda work: revenue.report(work, query.month, query.time_zone, _MONTHS)
        )
    except Invalid as refusal:
        return ask_again(visit, "Revenue", refusal)
    zone = find_zone(query.time_zone)
    return visit.page("revenue.html", report=report, query=query, labels=revenue.LABELS, zone=zone)


def ask_again(visit: Visit, title: str, refusal: Invalid) -> Response:
    """A wrong month or time zone can be corrected on the spot."""
    if refusal.field not in ("Month", "TimeZone"):
        raise refusal
    return visit.page("month_refused.html", 400, title=title, error=refusal.message)


@router.get("/revenue/rows")
def rows_behind_a_figure(visit: Visit) -> Response:
    query = visit.parsed(_RowsQuery)
    wanted = (query.month, query.time_zone, query.currency, query.figure)
    offset = (query.page - 1) * query.page_size
    rows = visit.services.transact(
        lambda work: revenue.rows_behind(work, *wanted, query.page_size, offset)
    )
    label = revenue.LABELS[query.figure]
    zone = find_zone(query.time_zone)
    month = month_starts(query.month, zone, 1)[0]
    return visit.page(
        "revenue_rows.html", rows=rows, query=query, label=label, zone=zone, month=month
    )
