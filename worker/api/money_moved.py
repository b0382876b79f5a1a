"""Routes that list payments, refunds and chargebacks."""

from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BeforeValidator, Field

from domain.calendar import find_zone
from persistence.lists.money_moved import PaymentFilter, PaymentKind
from tasks.runtime.services import Services
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.files.money_moved import payments_csv
from worker.inputs.fields import Bound, Input, Paging, Text
from worker.views.base import Page
from worker.views.money_moved import PaymentRow, payment_page, within_month

router = guarded_router(f"{WORKSPACE}/payments", "Payments")


class PaymentFilters(Input):
    month: Text | None = Field(None, description="Like `2027-04`, in `TimeZone`.")
    time_zone: Text = "UTC"
    paid_from_utc: Bound | None = None
    paid_to_utc: Bound | None = Field(None, description="This instant is not included.")
    kind: Annotated[PaymentKind, BeforeValidator(lambda name: str(name).title())] | None = None
    currency: Text | None = None
    plan_id: Text | None = None
    owner_id: Text | None = None
    search: Text | None = None

    @property
    def zone(self) -> ZoneInfo:
        return find_zone(self.time_zone)

    def wanted(self) -> PaymentFilter:
        wanted = PaymentFilter(
            since=self.paid_from_utc,
            until=self.paid_to_utc,
            kind=self.kind,
            currency=self.currency,
            plan_id=self.plan_id,
            owner_id=self.owner_id,
            search=self.search,
        )
        return within_month(wanted, self.month, self.zone)


class PaymentQuery(PaymentFilters, Paging):
    pass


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
    return csv_download(call.services, query)


def csv_download(services: Services, filters: PaymentFilters) -> Response:
    chunks = payments_csv(services, filters.wanted(), filters.zone)
    headers = {"Content-Disposition": 'attachment; filename="payments.csv"'}
    return StreamingResponse(chunks, media_type="text/csv", headers=headers)
