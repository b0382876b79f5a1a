"""Routes that list payments, refunds and chargebacks."""

from typing import Annotated

from fastapi import Query, Response

from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.files.money_moved import payments_csv
from worker.inputs.payments import PaymentFilters, PaymentQuery
from worker.views.base import Page
from worker.views.money_moved import PaymentRow, payment_page
from worker.views.responses import csv_download

router = guarded_router(f"{WORKSPACE}/payments", "Payments")


@router.get("", response_model=Envelope[Page[PaymentRow]])
def list_payments(call: Call, query: Annotated[PaymentQuery, Query()]) -> Response:
    """One row for each payment, refund and chargeback, by when the money moved. Newest first."""
    wanted = query.wanted()
    return call.read(
        lambda work: payment_page(work, wanted, query.page, query.page_size, query.after)
    )


@router.get("/export", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_payments(call: Call, query: Annotated[PaymentFilters, Query()]) -> Response:
    """Oldest first. Text that starts like a formula gets a leading apostrophe."""
    return csv_download("payments", payments_csv(call.services, query.wanted(), query.zone))
