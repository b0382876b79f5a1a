"""Routes for statements: camelCase, and no envelope."""

from typing import Annotated, Self
from uuid import UUID

from fastapi import Query, Response
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from domain.model.states import StatementStatus
from persistence.lists import statements
from tasks.commands import requeue
from tasks.runtime.work import Work
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.inputs.fields import After, Input, Keyed, Sourced, known_id
from worker.views import cursors
from worker.views.statements import (
    ListMeta,
    Pagination,
    Statement,
    StatementList,
    statement_detail,
    statement_views,
)

router = guarded_router("/public/v1/billing/statements", "Statements", envelope=False)
_bare = BaseModel.model_dump_json


class StatementQuery(Input):
    model_config = ConfigDict(alias_generator=to_camel)

    status: Annotated[StatementStatus, BeforeValidator(lambda name: str(name).title())] | None = (
        None
    )
    unanswered: bool | None = None
    offset: int = Field(0, ge=0, le=10**9)
    limit: int = Field(50, ge=1, le=1000)
    after: After = None

    @model_validator(mode="after")
    def _one_way_to_page(self) -> Self:
        if self.after and self.offset:
            raise ValueError("send after or offset, not both")
        return self


class StatementRetry(Keyed):
    """The whole statement may be sent; all but these two are passed over."""

    model_config = ConfigDict(alias_generator=to_camel)

    row_version: UUID | None = None


@router.get("", response_model=StatementList)
def list_statements(call: Call, query: Annotated[StatementQuery, Query()]) -> Response:
    """Newest first. `unanswered=true` lists those that billing may have charged."""

    def view(work: Work) -> StatementList:
        before = cursors.STATEMENTS.key_in(query.after)
        rows, total = statements.page(
            work.db, query.status, query.unanswered, query.offset, query.limit + 1, before
        )
        cursor = cursors.STATEMENTS.next(rows, query.limit, lambda row: (row.created_at, row.id))
        rows = rows[: query.limit]
        pagination = Pagination(offset=query.offset, limit=query.limit, total=total, next=cursor)
        return StatementList(meta=ListMeta(pagination=pagination), data=statement_views(work, rows))

    return call.read(view, _bare)


@router.get("/{id}", response_model=Statement)
def get_statement(call: Call, id: str) -> Response:
    statement_id = known_id(id, "bill")
    return call.read(lambda work: statement_detail(work, statement_id), _bare)


@router.post("/{id}/retry", response_model=Statement)
def retry_statement(call: Call, id: str, body: StatementRetry = StatementRetry()) -> Response:
    """Sets a statement in `Error` to `Generated`, and re-enqueues its renewal."""
    statement_id = known_id(id, "bill")

    def act(work: Work) -> Statement:
        requeue.retry_statement(work, statement_id, call.cause(Sourced()), body.row_version)
        return statement_detail(work, statement_id)

    return call.change(body, act, _bare)
