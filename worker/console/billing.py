"""Statements, the catalog, and the brake that holds all billing."""

from fastapi import Response

from domain.catalog.terms import Money
from domain.errors import Conflict
from domain.model.states import StatementStatus
from persistence import catalog
from persistence.billing.brake import Brake
from persistence.lists import operations, statements
from persistence.lists.operations import Group, OperationFilter
from persistence.reports import money
from tasks.commands.confirming import STALE, Done, token_for
from tasks.operating import brake
from tasks.runtime.work import Work
from worker.console.confirming import ASKED_AGAIN
from worker.console.visit import Visit, page_router, request_to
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
    offers, models, packs, discounts = visit.services.transact(
        lambda work: (
            list(catalog.offers(work.db).values()),
            catalog.model_names(work.db),
            catalog.stored_packs(work.db),
            catalog.stored_discounts(work.db),
        )
    )
    policies = {offer.plan.policy: offer.policy for offer in offers}
    return visit.page(
        "catalog.html",
        offers=offers,
        models=models,
        policies=policies,
        packs=packs,
        discounts=discounts,
    )


@router.get("/billing")
def brake_page(visit: Visit) -> Response:
    return _brake_page(visit)


@router.post("/billing/pause")
def pause(visit: Visit) -> Response:
    cause = visit.cause(reason=visit.parsed(Reasoned).reason_text)

    def run(work: Work) -> Done:
        brake.pause(work, cause.actor_id, cause.reason_text)
        return Done("", "/")

    return visit.act(run)


@router.post("/billing/resume")
def resume(visit: Visit) -> Response:
    def run(work: Work) -> Done:
        summary = _summary(brake.locked(work), money.ready_to_bill(work.db, work.priced_at))
        brake.resume(work)
        return Done(summary, "/")

    try:
        return visit.act(run)
    except Conflict as refusal:
        if refusal.code != STALE:
            raise
        return _brake_page(visit, again=True)


def _brake_page(visit: Visit, again: bool = False) -> Response:
    def read(work: Work) -> Response:
        _, due = operations.page(work.db, OperationFilter(group=(Group.OVERDUE, work.now)), 0, 0)
        sums = money.ready_to_bill(work.db, work.priced_at)
        token = token_for(
            work, request_to("/billing/resume", {}), _summary(brake.current(work), sums)
        )
        status, error = (409, ASKED_AGAIN) if again else (200, "")
        return visit.page("brake.html", status, error=error, due=due, sums=sums, token=token)

    return visit.services.transact(read)


def _summary(held: Brake | None, sums: list[Money]) -> str:
    """The pause for a copy has no time of its own until a worker has put it on record."""
    return repr((held.reason if held and brake.is_for_a_copy(held) else held, sums))
