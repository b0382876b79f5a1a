"""Revenue by month, and the rows behind each figure."""

from fastapi import Response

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
    report = visit.services.transact(
        lambda work: revenue.report(work, query.month, query.time_zone, _MONTHS)
    )
    return visit.page("revenue.html", report=report, query=query, labels=revenue.LABELS)


@router.get("/revenue/rows")
def rows_behind_a_figure(visit: Visit) -> Response:
    query = visit.parsed(_RowsQuery)
    wanted = (query.month, query.time_zone, query.currency, query.figure)
    offset = (query.page - 1) * query.page_size
    rows = visit.services.transact(
        lambda work: revenue.rows_behind(work, *wanted, query.page_size, offset)
    )
    label = revenue.LABELS[query.figure]
    return visit.page("revenue_rows.html", rows=rows, query=query, label=label)
