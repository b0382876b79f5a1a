"""The page of payments, refunds and chargebacks, and its CSV."""

from fastapi import Response

from domain.errors import Invalid
from persistence import catalog
from persistence.lists import money_moved
from persistence.lists.money_moved import PaymentKind
from tasks.runtime.work import Work
from worker.console.revenue import ask_again
from worker.console.visit import Visit, page_router
from worker.files.money_moved import payments_csv
from worker.inputs.payments import PaymentFilters, PaymentQuery
from worker.views.responses import csv_download

router = page_router()


@router.get("/payments")
def payment_list(visit: Visit) -> Response:
    def read(work: Work) -> Response:
        if not visit.fields:
            visit.fields["Month"] = f"{work.now:%Y-%m}"
        query = visit.parsed(PaymentQuery)
        wanted, skipped = query.wanted(), (query.page - 1) * query.page_size
        rows, total = money_moved.page(work.db, wanted, skipped, query.page_size)
        return visit.page(
            "payments.html",
            query=query,
            rows=rows,
            total=total,
            totals=money_moved.totals_of(work.db, wanted),
            payment_kinds=PaymentKind,
            plans=[(key, plan.plan_name) for key, plan in catalog.plan_names(work.db).items()],
        )

    try:
        return visit.services.transact(read)
    except Invalid as refusal:
        return ask_again(visit, "Payments", refusal)


@router.get("/payments/export")
def payment_export(visit: Visit) -> Response:
    query = visit.parsed(PaymentFilters)
    return csv_download("payments", payments_csv(visit.services, query.wanted(), query.zone))
