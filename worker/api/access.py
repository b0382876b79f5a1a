"""The access check, and the consume that follows it."""

from decimal import Decimal
from typing import Annotated

from fastapi import Request, Response
from pydantic import Field, ValidationError

from domain.errors import Invalid
from domain.reports import access
from persistence import catalog
from tasks.commands import entitlements
from tasks.operating import tokens
from tasks.runtime.work import Work
from worker.api.answers import WORKSPACE, Envelope, as_json
from worker.api.calls import call_of
from worker.api.gate import guarded_router
from worker.inputs.fields import Input, LongText, Quantity, RequiredText, Sourced, Text, refusals_of
from worker.views.access import Access, access_view
from worker.views.ledger import LedgerDetail, ledger_detail

router = guarded_router(WORKSPACE, "Access and plans")


class AccessQuery(Input):
    owner_id: RequiredText
    model_id: RequiredText | None = None
    plan_id: RequiredText | None = None
    limit_key: RequiredText | None = None
    quantity: Annotated[Quantity, Field(gt=Decimal(0), allow_inf_nan=False)] | None = None


class OwnersUse(Sourced):
    owner_id: RequiredText
    limit_key: RequiredText
    quantity: Quantity
    reason_code: Text | None = None
    reason_text: LongText | None = None


_SCHEMA = AccessQuery.model_json_schema()
_NAMES: dict[str, str] = {name.lower(): name for name in _SCHEMA["properties"]}
_PARAMETERS = [
    {"name": name, "in": "query", "required": name in _SCHEMA["required"], "schema": schema}
    for name, schema in _SCHEMA["properties"].items()
]


def _strict_query(request: Request) -> AccessQuery:
    """It passes over nothing, since a name that is dropped could widen the question."""
    given: dict[str, str] = {}
    for name, value in request.state.query_as_sent:
        if name.lower() == "access_token":
            continue
        known = _NAMES.get(name.lower())
        if known is None:
            message = f"{name[:80]!r} is not taken here. Use: {', '.join(_NAMES.values())}."
            raise Invalid("invalid", message, name[:80])
        if not value or known in given:
            raise Invalid("invalid", f"{known} is blank or given twice.", known)
        given[known] = value
    try:
        query = AccessQuery.model_validate(given)
    except ValidationError as error:
        raise refusals_of(error.errors())[0] from None
    if query.quantity is not None and query.limit_key is None:
        raise Invalid("invalid", "Quantity needs a LimitKey.", "LimitKey")
    return query


@router.get("/access", response_model=Envelope[Access], openapi_extra={"parameters": _PARAMETERS})
def check_access(request: Request) -> Response:
    """May this owner do this now? It uses nothing up. An unknown or blank parameter is 400."""
    call, query = call_of(request), _strict_query(request)
    owned, now = call.admission.admit_and_read(
        lambda db, secret: tokens.caller_and_owned_by(db, secret, query.owner_id, query.limit_key)
    )
    if query.plan_id is not None:
        owned = [each for each in owned if each.entitlement.plan_key == query.plan_id]
    if (model_id := query.model_id) is not None:
        plans = call.services.look(lambda db: catalog.plans_of_model(db, model_id))
        owned = [each for each in owned if each.entitlement.plan_key in plans]
    verdict = access.judge(owned, query.limit_key, query.quantity, now)
    allowing = access.all_that_allow(owned, query.limit_key, query.quantity, now)
    response = as_json(call.enveloped(access_view(verdict, allowing)))
    response.headers["Cache-Control"] = "no-store"
    return response


@router.post("/consume", response_model=Envelope[LedgerDetail])
def consume_for_owner(request: Request, body: OwnersUse) -> Response:
    """Consumes from the entitlement that `/access` would name."""
    call = call_of(request)
    cause = call.cause(body, body.reason_code, body.reason_text)

    def act(work: Work) -> LedgerDetail:
        entry_id = entitlements.consume_for_owner(
            work, body.owner_id, body.limit_key, body.quantity, cause
        )
        return ledger_detail(work, entry_id)

    return call.change(body, act)
