"""The pages that show renewal operations."""

from datetime import datetime, time
from typing import Literal
from uuid import UUID

from fastapi import Response
from pydantic import Field

from domain.model.states import OperationStatus
from domain.renewal import fallback
from persistence import catalog
from persistence.lists import entitlements, ledger, operations, refunds, statements
from persistence.lists.operations import Group, OperationFilter, Order
from persistence.reports import money
from tasks.runtime.work import Work
from worker.console import possible
from worker.console.history import lines
from worker.console.visit import Visit, page_router
from worker.inputs.fields import Input, OperationQuery, Text, known_id

router = page_router()

_RUNNING = (OperationStatus.PENDING, OperationStatus.PROCESSING)
_MOST_LOOKS = 20  # A page that never came to rest could not be read with a screen reader.


class _Looking(Input):
    looks: int = Field(0, ge=0, le=_MOST_LOOKS)


class _Arrangement(Input):
    view: Group | Literal["all"] = "all"
    sort: Order | None = None
    run: Text | None = None  # The correlation id of a bulk retry.


@router.get("/operations")
def operation_list(visit: Visit) -> Response:
    query = _operation_query(visit)
    is_bare = visit.fields.keys() <= {"Page", "PageSize", "Sort"}
    if is_bare:
        visit.fields["View"] = Group.ATTENTION
    arranged = visit.parsed(_Arrangement)
    order = arranged.sort or (Order.NEWEST if arranged.view == "all" else Order.OLDEST)

    def read(work: Work) -> Response:
        skipped = (query.page - 1) * query.page_size
        wanted = operation_filter(visit, work.now)
        rows, total = operations.page(work.db, wanted, skipped, query.page_size, order)
        ids = [row.id for row in rows]
        plans = catalog.plan_names(work.db)
        return visit.page(
            "operations.html",
            query=query,
            view=arranged.view,
            is_bare=is_bare,
            order=order,
            rows=rows,
            total=total,
            bills=money.bills_of(work.db, ids),
            lapsed=operations.lapsed_among(work.db, ids),
            plans=[(key, plan.plan_name) for key, plan in plans.items()],
            models=sorted({(plan.model_key, plan.model_name) for plan in plans.values()}),
        )

    return visit.services.transact(read)


@router.get("/operations/{id}")
def operation(visit: Visit, id: str) -> Response:
    return operation_page(visit, known_id(id, "renewal operation"))


@router.get("/retries/{id}")
def retry_outcome(visit: Visit, id: str) -> Response:
    run = str(known_id(id, "bulk retry"))
    groups = visit.services.transact(lambda work: operations.outcomes(work.db, run))
    waiting = sum(each.total for each in groups if each.status in _RUNNING and not each.at_billing)
    page = visit.page("retry_outcome.html", run=run, groups=groups, waiting=waiting)
    return _reloading(visit, page) if waiting else page


def operation_page(
    visit: Visit, operation_id: UUID, status: int = 200, error: str = ""
) -> Response:
    def read(work: Work) -> Response:
        row = operations.get(work.db, operation_id)
        billed = row.statement_id
        subscription = entitlements.get(work.db, row.entitlement_id, work.now)
        is_queued = row.status is OperationStatus.PENDING and not row.held and row.queued_until
        is_running = is_queued or row.status is OperationStatus.PROCESSING
        page = visit.page(
            "operation.html",
            status,
            error=error,
            row=row,
            possible=possible.for_operation(subscription, operation_id, work.now),
            bill=money.bills_of(work.db, [operation_id]).get(operation_id),
            has_lapsed=bool(operations.lapsed_among(work.db, [operation_id])),
            falls_back=fallback.plan_ahead(subscription) is not None,
            attempts=operations.attempts_of(work.db, operation_id),
            statement=billed and statements.get(work.db, billed),
            charges=billed and statements.charges_of(work.db, [billed])[billed],
            refunds=billed and refunds.of_statements(work.db, [billed])[billed],
            entries=(entries := ledger.of_operation(work.db, operation_id)),
            lines=lines(work, entries),
        )
        return (
            _reloading(visit, page)
            if is_running and visit.fields.get("done") == "retried"
            else page
        )

    return visit.services.transact(read)


def _reloading(visit: Visit, page: Response) -> Response:
    looks = visit.parsed(_Looking).looks
    if looks < _MOST_LOOKS:
        again = visit.request.url.include_query_params(Looks=looks + 1)
        page.headers["Refresh"] = f"1; url={again.path}?{again.query}"
    return page


def operation_filter(visit: Visit, now: datetime) -> OperationFilter:
    arranged = visit.parsed(_Arrangement)
    group = (arranged.view, now) if isinstance(arranged.view, Group) else None
    filters = _operation_query(visit).filters()
    return OperationFilter(**filters, group=group, correlation_id=arranged.run)


def _operation_query(visit: Visit) -> OperationQuery:
    """The API's filters, except that a range which ends on a day includes all of that day."""
    last = visit.fields.get("DueToUtc", "")
    whole_day = {"DueToUtc": f"{last}T{time.max}"} if len(last) == len("2026-01-31") else {}
    return visit.parsed(OperationQuery, **whole_day)
