"""Routes for renewal operations."""

from threading import Lock
from typing import Annotated
from uuid import UUID

from fastapi import Query, Response

from domain.errors import Invalid
from domain.model.outcomes import Paid
from persistence.listing import as_uuid
from persistence.lists import operations
from persistence.lists.operations import OperationFilter
from tasks.commands import requeue
from tasks.commands.retry_quote import RetryQuote
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope, as_json
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import (
    OperationQuery,
    known_id,
)
from worker.inputs.operations import (
    MOST_IN_BULK,
    Cancellation,
    Resolution,
    Retry,
    Selection,
)
from worker.views.base import Page
from worker.views.operations import (
    BulkRetry,
    OperationDetail,
    OperationRow,
    bulk_retry,
    operation_detail,
    operation_page,
    operations_after,
)

router = guarded_router(f"{WORKSPACE}/renewal-operations", "Renewal operations")
_NOUN = "renewal operation"
# Such a call holds two connections, so several at once could wait on each other for the pool.
_ONE_KEYED_BULK = Lock()


@router.get("", response_model=Envelope[Page[OperationRow]])
def list_operations(call: Call, query: Annotated[OperationQuery, Query()]) -> Response:
    """Latest `DueAtUtc` first. A date range includes both its ends.

    With `After`, the last created comes first, and only then does the answer have `Next`.
    """
    wanted = OperationFilter(**query.filters())
    if after := query.after:
        return call.read(lambda work: operations_after(work, wanted, after, query.page_size))
    return call.read(lambda work: operation_page(work, wanted, query.page, query.page_size))


@router.get("/{id}", response_model=Envelope[OperationDetail])
def get_operation(call: Call, id: str) -> Response:
    return call.read(lambda work: operation_detail(work, known_id(id, _NOUN)))


@router.post("/{id}/retry", response_model=Envelope[OperationDetail])
def retry_operation(call: Call, id: str, body: Retry = Retry()) -> Response:
    """Re-enqueues a Failed operation and answers with it Pending. A worker does the rest."""
    operation_id = known_id(id, _NOUN)

    def act(work: Work) -> OperationDetail:
        requeue.retry(
            work,
            operation_id,
            call.cause(body),
            body.starts_at_utc,
            body.row_version,
            redraw=body.redraw,
        )
        return operation_detail(work, operation_id)

    return call.change(body, act)


@router.post("/{id}/cancel", response_model=Envelope[OperationDetail])
def cancel_operation(call: Call, id: str, body: Cancellation = Cancellation()) -> Response:
    """The paid period runs out, and then the entitlement expires."""
    operation_id = known_id(id, _NOUN)

    def act(work: Work) -> OperationDetail:
        requeue.cancel(
            work, operation_id, call.cause(body, text=body.cancel_reason), body.row_version
        )
        return operation_detail(work, operation_id)

    return call.change(body, act)


@router.post("/{id}/resolve", response_model=Envelope[OperationDetail])
def resolve_operation(call: Call, id: str, body: Resolution) -> Response:
    """Records whether a statement of unknown outcome was paid. Billing is not called."""
    operation_id = known_id(id, _NOUN)
    paid = Paid(body.external_reference) if body.paid else None

    def act(work: Work) -> OperationDetail:
        requeue.resolve(work, operation_id, paid, call.cause(body), body.row_version)
        return operation_detail(work, operation_id)

    return call.change(body, act)


@router.post("/retry", response_model=Envelope[BulkRetry])
def retry_in_bulk(call: Call, body: Selection) -> Response:
    """Takes `Ids` or a `Filter`, and at most 10,000 a call: `Remaining` counts the rest.

    A `Filter` passes over expired customers, unless `IncludeExpired`. Send a dry run's `Quote`
    back with the same request, to retry only what it showed, at those amounts, and once.
    """
    if (body.ids is None) == (body.filter is None):
        raise Invalid(
            "invalid", "Send either Ids or Filter. An empty Filter means every failure.", "Ids"
        )

    def act() -> BulkRetry:
        wanted = OperationFilter(**dict(body.filter or {}))
        ids: list[UUID] = [key for text in body.ids or [] if (key := as_uuid(text))]
        quote = RetryQuote.read(body.quote) if body.quote is not None else None
        if quote and body.ids is not None:
            quote = quote.only(ids)
        elif quote:
            ids = list(quote.seals)
        elif body.filter is not None:
            ids = call.services.transact(lambda work: operations.failed_ids(work.db, wanted))
        answers = list(
            requeue.retry_many(
                call.services,
                quote or ids,
                call.cause(body),
                rehearsed=body.dry_run,
                redraw=body.redraw,
                include_expired=body.include_expired or body.filter is None,
                at_most=MOST_IN_BULK,
            )
        )
        remaining = len(set(ids)) - len(answers)
        answers += (
            requeue.RetryResult(text, "not_found", f"There is no {_NOUN} {text!r}.")
            for text in body.ids or []
            if not as_uuid(text)
        )
        tally = requeue.tally(answers)
        for caveat in tally.warnings:
            call.warn(*caveat)
        return bulk_retry(tally, dry_run=body.dry_run, remaining=remaining)

    if body.idempotency_key and not body.dry_run:
        with _ONE_KEYED_BULK:
            return call.change(body, lambda _: act())
    return as_json(call.enveloped(act()))
