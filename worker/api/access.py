"""The access check, and the plans."""

from decimal import Decimal
from typing import Annotated

from fastapi import Query, Response
from pydantic import Field

from domain import access
from domain.errors import Invalid
from persistence import catalog, subscriptions
from worker.api.answers import WORKSPACE, Envelope, as_json
from worker.api.calls import Call
from worker.api.gate import guarded_router
from worker.api.inputs import Input, Quantity, RequiredText
from worker.views.access import Access, access_view
from worker.views.plans import Plans, plan_list

router = guarded_router(WORKSPACE, "Access and plans")


class AccessQuery(Input):
    owner_id: RequiredText
    model_id: RequiredText | None = None
    plan_id: RequiredText | None = None
    limit_key: RequiredText | None = None
    quantity: Annotated[Quantity, Field(gt=Decimal(0), allow_inf_nan=False)] | None = None


_NAMES = {str(field.alias).lower(): field.alias for field in AccessQuery.model_fields.values()}


@router.get("/access", response_model=Envelope[Access])
def check_access(call: Call, query: Annotated[AccessQuery, Query()]) -> Response:
    """May this owner do this now? It uses nothing up. An unknown or blank parameter is 400."""
    _refuse_what_could_widen_it(call.request.state.query_as_sent, query)

    services, model_id = call.services, query.model_id
    owned, now = services.look(lambda db: subscriptions.of_owner(db, query.owner_id))
    if query.plan_id is not None:
        owned = [each for each in owned if each.entitlement.plan_key == query.plan_id]
    if model_id is not None:
        plans = services.look(lambda db: catalog.plans_of_model(db, model_id))
        owned = [each for each in owned if each.entitlement.plan_key in plans]
    verdict = access.judge(owned, query.limit_key, query.quantity, now)
    response = as_json(call.enveloped(access_view(verdict)))
    response.headers["Cache-Control"] = "no-store"
    return response


@router.get("/plans", response_model=Envelope[Plans])
def list_plans(call: Call) -> Response:
    """The catalog as it was applied, closed plans included."""
    return call.read(plan_list)


def _refuse_what_could_widen_it(sent: list[tuple[str, str]], query: AccessQuery) -> None:
    seen = set()
    for name, value in sent:
        if name.lower() == "access_token":
            continue
        known = _NAMES.get(name.lower())
        if known is None:
            message = (
                f"{name[:80]!r} is not taken here. Use: {', '.join(map(str, _NAMES.values()))}."
            )
            raise Invalid("invalid", message, name[:80])
        if not value or known in seen:
            raise Invalid("invalid", f"{known} is blank or given twice.", known)
        seen.add(known)
    if query.quantity is not None and query.limit_key is None:
        raise Invalid("invalid", "Quantity needs a LimitKey.", "LimitKey")
