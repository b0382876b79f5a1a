"""The pages that only show."""

from datetime import UTC, datetime, time, timedelta
from uuid import UUID

from fastapi import Response

from persistence import catalog, entitlements, health, ledger, operations, statements
from persistence.ledger import LedgerFilter
from persistence.operations import OperationFilter
from tasks.health import check_health
from tasks.work import Work
from worker.api.inputs import OperationQuery, Paging, known_id
from worker.console.visit import Visit, page_router

router = page_router()

_DAYS = 30


@router.get("/")
def overview(visit: Visit) -> Response:
    flower = visit.services.settings.flower_url
    return visit.page(
        "overview.html",
        health=check_health(visit.services),
        flower=flower and flower.get_secret_value(),
        days=visit.services.transact(_days),
    )


@router.get("/operations")
def operation_list(visit: Visit) -> Response:
    query = operation_query(visit)
    wanted, skipped = OperationFilter(**query.filters()), (query.page - 1) * query.page_size
    (rows, total), plans = visit.services.transact(
        lambda w: (
            operations.page(w.db, wanted, skipped, query.page_size),
            catalog.plan_names(w.db),
        )
    )
    return visit.page(
        "operations.html",
        query=query,
        rows=rows,
        total=total,
        plans=[(key, plan.plan_name) for key, plan in plans.items()],
        models=sorted({(plan.model_key, plan.model_name) for plan in plans.values()}),
    )


@router.get("/operations/{id}")
def operation(visit: Visit, id: str) -> Response:
    return operation_page(visit, known_id(id, "renewal operation"))


@router.get("/entitlements/{id}")
def entitlement(visit: Visit, id: str) -> Response:
    entitlement_id, query = known_id(id, "entitlement"), visit.parsed(Paging)

    def read(work: Work) -> Response:
        subscription = entitlements.get(work.db, entitlement_id, work.now)
        skipped = (query.page - 1) * query.page_size
        entries, total = ledger.page(
            work.db, LedgerFilter(entitlement_id=id), skipped, query.page_size
        )
        return visit.page(
            "entitlement.html",
            subscription=subscription,
            state=subscription.effective_state(work.now),
            plan=catalog.plan_names(work.db)[subscription.entitlement.plan_key],
            periods=entitlements.periods_of(work.db, entitlement_id),
            entries=entries,
            query=query,
            total=total,
        )

    return visit.services.transact(read)


def operation_page(
    visit: Visit, operation_id: UUID, status: int = 200, error: str = ""
) -> Response:
    def read(work: Work) -> Response:
        row = operations.get(work.db, operation_id)
        billed = row.statement_id
        return visit.page(
            "operation.html",
            status,
            error=error,
            row=row,
            attempts=operations.attempts_of(work.db, operation_id),
            statement=billed and statements.get(work.db, billed),
            charges=billed and statements.charges_of(work.db, [billed])[billed],
            entries=ledger.of_operation(work.db, operation_id),
        )

    return visit.services.transact(read)


def operation_query(visit: Visit) -> OperationQuery:
    """The API's filters, except that a range which ends on a day includes all of that day."""
    last = visit.fields.get("DueToUtc", "")
    whole_day = {"DueToUtc": f"{last}T{time.max}"} if len(last) == len("2026-01-31") else {}
    return visit.parsed(OperationQuery, **whole_day)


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
