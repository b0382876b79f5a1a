"""Requests that retry, cancel or resolve renewals."""

from typing import Annotated

from pydantic import Field

from worker.inputs.fields import (
    Change,
    Exact,
    Input,
    LongText,
    OperationFilters,
    Renewal,
    Sourced,
    Text,
    added_later,
)

MOST_IN_BULK = 10_000


class Retry(Renewal):
    redraw: bool = added_later(False)


class BulkOptions(Input):
    redraw: bool = added_later(False)
    include_expired: bool = added_later(False)


class Cancellation(Change):
    cancel_reason: LongText | None = None


class Resolution(Change):
    paid: bool


class BulkFilter(Exact, OperationFilters):
    pass


class Selection(Exact, BulkOptions, Sourced):
    ids: Annotated[list[Text], Field(max_length=MOST_IN_BULK)] | None = None
    filter: BulkFilter | None = None
    dry_run: bool = False
    quote: str | None = added_later(max_length=300_000)  # Enough for MOST_IN_BULK.
