"""`/customer/{token}`: a GET shows the page, and its buttons POST to the same address.

The token is the only credential, so there is no CSRF check.
"""

from datetime import timedelta
from email.utils import parseaddr
from functools import partial
from uuid import UUID

from fastapi import APIRouter, Request, Response

from domain.commands.self_service import Choice
from domain.errors import Conflict
from persistence import catalog
from persistence.lists import entitlements
from tasks.commands import self_service
from tasks.commands.confirming import STALE, Done, confirmed, token_for
from tasks.operating.links import entitlement_behind
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer import checkout, method_visit, payment_method
from worker.customer.rendering import Form, answer, page, redirect
from worker.customer.sentences import Sentences

router = APIRouter(prefix="/customer", include_in_schema=False)
router.include_router(method_visit.router)
router.include_router(checkout.router)

_FORM_LIFE = timedelta(days=1)
_CHANGED = "This page was out of date, so nothing was done. Please check it, and press again."


@router.api_route("/{token}", methods=["GET", "HEAD"])
def show(request: Request, token: str) -> Response:
    services: Services = request.app.state.services
    return answer(lambda: services.transact(partial(_page, token=token)))


@router.post("/{token}")
def press(request: Request, token: str, form: Form) -> Response:
    services: Services = request.app.state.services

    def act() -> Response:
        try:
            return _carry_out(services, token, form)
        except Conflict as refusal:
            why = _CHANGED if refusal.code == STALE else refusal.message
            return services.transact(partial(_page, token=token, refusal=why))

    return answer(act)


def _carry_out(services: Services, token: str, form: dict[str, str]) -> Response:
    button = form.get("do")
    if button == "payment-method":
        return services.transact(partial(payment_method.lead_on, token=token))
    if button not in tuple(Choice):
        raise Conflict("not_offered", "Please use one of the buttons on this page.")

    choice = Choice(str(button))

    def choose(work: Work) -> None:
        entitlement_id = entitlement_behind(work, token)

        def act() -> Done:
            subscription = work.lock_entitlement(entitlement_id)
            option = self_service.options(work, subscription).get(choice)
            if option is None or option.is_barred:
                raise Conflict("not_offered", "That is no longer possible.")
            effect = Sentences(subscription, work.now).effect_of(choice, option)
            self_service.choose(work, subscription, choice)
            return Done(effect, answer="")

        confirmed(work, form.get("shown", ""), _request(entitlement_id, choice), act, _FORM_LIFE)

    services.transact(choose)
    return redirect(token)  # A relative address, which holds behind any proxy.


def _request(entitlement_id: UUID, choice: Choice) -> str:
    return f"customer {entitlement_id} {choice}"


def _page(work: Work, token: str, refusal: str | None = None) -> Response:
    subscription = entitlements.get(work.db, entitlement_behind(work, token), work.now)
    entitlement = subscription.entitlement
    sentences, options = Sentences(subscription, work.now), self_service.options(work, subscription)
    names, fall = catalog.plan_names(work.db), entitlement.fall
    instead = next((each.beside for each in options.values() if each.is_barred), None)
    options = {choice: each for choice, each in options.items() if not each.is_barred}
    shown = {
        choice: token_for(work, _request(entitlement.id, choice), sentences.effect_of(choice, each))
        for choice, each in options.items()
    }
    return page(
        "subscription.html",
        409 if refusal else 200,
        refusal=refusal,
        token=token,
        brand=parseaddr(work.settings.mail_from or "")[0],
        entitlement=entitlement,
        plan=names[entitlement.plan_key].plan_name,
        former_plan=fall and names[fall.terms.plan_key].plan_name,
        sentences=sentences,
        options=options,
        instead=instead,
        shown=shown,
        declined_try=self_service.declined_try(work, subscription),
        may_update_method=not instead and payment_method.is_offered(work.settings, subscription),
        Choice=Choice,
    )
