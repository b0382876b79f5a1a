"""Routes for the ledger."""

from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from persistence.lists.ledger import LedgerFilter
from worker.api.answers import WORKSPACE, Envelope
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.files.exports import ledger_csv
from worker.inputs.fields import Bound, InCatalog, Paging, Text, known_id
from worker.views.base import LedgerOperation, Page, SourceType
from worker.views.ledger import LedgerDetail, LedgerRow, ledger_detail, ledger_page
from worker.views.responses import csv_download

router = guarded_router(f"{WORKSPACE}/ledger", "Ledger")


class LedgerFilters(InCatalog):
    entitlement_id: Text | None = None
    entitlement_number: int | None = Field(None, ge=0, lt=2**63)
    operation: LedgerOperation | None = None
    source_type: SourceType | None = None
    renewal_operation_id: Text | None = None
    occurred_from_utc: Bound | None = None
    occurred_to_utc: Bound | None = None


class LedgerQuery(LedgerFilters, Paging):
    pass


@router.get("", response_model=Envelope[Page[LedgerRow]])
def list_ledger(call: Call, query: Annotated[LedgerQuery, Query()]) -> Response:
    """Newest first."""
    wanted = LedgerFilter(**query.filters())
    return call.read(
        lambda work: ledger_page(work, wanted, query.page, query.page_size, query.after)
    )


@router.get("/export", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def export_ledger(call: Call, query: Annotated[LedgerFilters, Query()]) -> Response:
    """Oldest first, in UTF-8 with a byte-order mark. An apostrophe keeps text as text."""
    return csv_download("ledger", ledger_csv(call.services, LedgerFilter(**dict(query))))


@router.get("/{id}", response_model=Envelope[LedgerDetail])
def get_ledger_entry(call: Call, id: str) -> Response:
    return call.read(lambda work: ledger_detail(work, known_id(id, "ledger entry")))
