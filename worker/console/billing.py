"""Statements, the catalog, and the brake that holds all billing."""

from fastapi import Response
from fastapi.responses import RedirectResponse

from domain.model.states import StatementStatus
from persistence import catalog
from persistence.lists import operations, statements
from persistence.lists.operations import Group, OperationFilter
from persistence.reports import money
from tasks.operating import brake
from tasks.runtime.work import Work
from worker.console.visit import Visit, page_router
from worker.inputs.entitlements import Reasoned
from worker.inputs.fields import Paging

router = page_router()


class _StatementQuery(Paging):
    status: StatementStatus | None = None
    unknown: bool = False


@router.get("/statements")
def statement_list(visit: Visit) -> Response:
    query = visit.parsed(_StatementQuery)
    skipped = (query.page - 1) * query.page_size
    rows, total = visit.services.transact(
        lambda work: statements.page_unknown_first(
            work.db, query.status, skipped, query.page_size, only_unknown=query.unknown
        )
    )
    return visit.page("statements.html", query=query, rows=rows, total=total)


@router.get("/catalog")
def catalog_page(visit: Visit) -> Response:
    offers, models = visit.services.transact(
        lambda work: (list(catalog.offers(work.db).values()), catalog.model_names(work.db))
    )
    policies = {offer.plan.policy: offer.policy for offer in offers}
    return visit.page("catalog.html", offers=offers, models=models, policies=policies)


@router.get("/billing")
def brake_page(visit: Visit) -> Response:
    def read(work: Work) -> Response:
        _, due = operations.page(work.db, OperationFilter(group=(Group.OVERDUE, work.now)), 0, 0)
        return visit.page("brake.html", due=due, sums=money.ready_to_bill(work.db, work.now))

    return visit.services.transact(read)


@router.post("/billing/pause")
def pause(visit: Visit) -> Response:
    cause = visit.cause(reason=visit.parsed(Reasoned).reason_text)
    visit.services.transact(lambda work: brake.pause(work, cause.actor_id, cause.reason_text))
    return RedirectResponse("/", 303)


@router.post("/billing/resume")
def resume(visit: Visit) -> Response:
    visit.require_operator()
    visit.services.transact(brake.resume)
    return RedirectResponse("/", 303)
