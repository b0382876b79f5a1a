"""`/customer/{token}`: a GET shows the page, and its buttons POST to the same address.

The token is the only credential, so there is no CSRF check.
"""

from collections.abc import Callable
from email.utils import parseaddr
from functools import partial
from typing import Annotated
from urllib.parse import parse_qsl

import structlog
from fastapi import APIRouter, Depends, Request, Response

from domain.commands.self_service import Choice
from domain.errors import Conflict, NotFound
from persistence import catalog
from persistence.connection.database import Unavailable
from persistence.lists import entitlements
from tasks.commands import self_service
from tasks.operating.links import entitlement_behind
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer import method_visit, payment_method
from worker.customer.rendering import dead_link, page, redirect, unavailable
from worker.customer.sentences import Sentences
from worker.inputs.body import bounded_body

log = structlog.get_logger()
router = APIRouter(prefix="/customer", include_in_schema=False)
router.include_router(method_visit.router)


async def _form(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await bounded_body(request)).decode(errors="replace")))


@router.api_route("/{token}", methods=["GET", "HEAD"])
def show(request: Request, token: str) -> Response:
    services: Services = request.app.state.services
    return _answer(lambda: services.transact(partial(_page, token=token)))


@router.post("/{token}")
def press(
    request: Request, token: str, form: Annotated[dict[str, str], Depends(_form)]
) -> Response:
    services: Services = request.app.state.services

    def act() -> Response:
        try:
            return _carry_out(services, token, form)
        except Conflict as refusal:
            return services.transact(partial(_page, token=token, refusal=refusal.message))

    return _answer(act)


def _answer(respond: Callable[[], Response]) -> Response:
    try:
        return respond()
    except NotFound:
        return dead_link()
    except Unavailable as error:
        log.warning("request failed", path="/customer/{token}", error=str(error))
        return unavailable()


def _carry_out(services: Services, token: str, form: dict[str, str]) -> Response:
    button = form.get("do")
    if button == "payment-method":
        return services.transact(partial(payment_method.lead_on, token=token))
    if button not in tuple(Choice):
        raise Conflict("not_offered", "Please use one of the buttons on this page.")

    def choose(work: Work) -> None:
        entitlement_id = entitlement_behind(work, token)
        self_service.choose(work, entitlement_id, Choice(str(button)), form.get("cost", ""))

    services.transact(choose)
    return redirect(token)  # A relative address, which holds behind any proxy.


def _page(work: Work, token: str, refusal: str | None = None) -> Response:
    subscription = entitlements.get(work.db, entitlement_behind(work, token), work.now)
    entitlement = subscription.entitlement
    return page(
        "subscription.html",
        409 if refusal else 200,
        refusal=refusal,
        token=token,
        brand=parseaddr(work.settings.mail_from or "")[0],
        entitlement=entitlement,
        plan=catalog.plan_names(work.db)[entitlement.plan_key].plan_name,
        sentences=Sentences(subscription, work.now),
        options=self_service.options(work, subscription),
        declined_try=self_service.declined_try(work, subscription),
        may_update_method=payment_method.is_offered(work.settings, subscription),
        Choice=Choice,
    )
