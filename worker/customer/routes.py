"""`/customer/{token}`: a GET shows the page, and its buttons POST to the same address.

The token is the only credential, so there is no CSRF check.
"""

from datetime import timedelta
from functools import partial

from fastapi import APIRouter, Request, Response

from domain.commands.self_service import Choice
from domain.errors import Conflict, NotFound
from persistence.lists import entitlements
from tasks.commands import self_service
from tasks.commands.confirming import STALE, Done, confirmed
from tasks.commands.method_setups import PAGES_A_DAY
from tasks.language.words import _, speaking
from tasks.operating import new_links
from tasks.operating.links import entitlement_behind
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer import checkout, method_visit, payment_method
from worker.customer.buttons import Button
from worker.customer.overview import overview, what_is_asked
from worker.customer.rendering import Form, answer, page, redirect
from worker.customer.sentences import Sentences

router = APIRouter(prefix="/customer", include_in_schema=False)
router.include_router(method_visit.router)
router.include_router(checkout.router)

_FORM_LIFE = timedelta(days=1)
_UPDATE_METHOD, _NEW_LINK = "payment-method", "new-link"


@router.api_route("/{token}", methods=["GET", "HEAD"])
def show(request: Request, token: str) -> Response:
    services: Services = request.app.state.services
    return answer(request, lambda: services.transact(partial(_page, request, token)))


@router.post("/{token}")
def press(request: Request, token: str, form: Form) -> Response:
    services: Services = request.app.state.services
    button = form.get("do", "")

    def act() -> Response:
        try:
            return services.transact(partial(_carry_out, token, button, form.get("shown", "")))
        except NotFound:
            return services.transact(partial(_dead_link, token))
        except Conflict as conflict:
            return services.transact(partial(_page, request, token, refused=(button, conflict)))

    return answer(request, act)


def _carry_out(token: str, button: str, shown: str, work: Work) -> Response:
    if button == _NEW_LINK and work.stores_mail:
        new_links.send(work, token)
        return _dead_link(token, work, was_asked=True)
    if button == _UPDATE_METHOD:
        return payment_method.lead_on(work, token)
    entitlement_id = entitlement_behind(work, token)
    if button not in tuple(Choice):
        raise Conflict("not_offered", "There is no such button.")
    choice = Choice(button)

    def act() -> Done:
        subscription = work.lock_entitlement(entitlement_id)
        option = self_service.options(work, subscription).get(choice)
        if option is None or option.is_barred:
            raise Conflict("not_offered", "That is no longer possible.")
        with speaking(subscription.entitlement.locale, work.settings):
            effect = Button(Sentences(subscription, work.now), choice, option).effect()
        self_service.choose(work, subscription, choice)
        return Done(effect, answer="")

    confirmed(work, shown, what_is_asked(entitlement_id, choice), act, _FORM_LIFE)
    return redirect(token)  # A relative address, which holds behind any proxy.


def _page(
    request: Request, token: str, work: Work, refused: tuple[str, Conflict] | None = None
) -> Response:
    try:
        subscription = entitlements.get(work.db, entitlement_behind(work, token), work.now)
    except NotFound:
        return _dead_link(token, work)
    with speaking(subscription.entitlement.locale, work.settings):
        return overview(request, work, subscription, token, _why(*refused) if refused else None)


def _why(button: str, refusal: Conflict) -> str:
    """The refusal's own message is for an operator."""
    if refusal.code == STALE:
        return _(
            "This page was out of date, so nothing was done. Please check it, and press again."
        )
    if refusal.code != "too_many_tries":
        return _("That is no longer possible.")
    if button == _UPDATE_METHOD:
        return _(
            "You can update the payment method {count} times a day. Try tomorrow.",
            count=PAGES_A_DAY,
        )
    return _("The payment cannot be tried again yet.")


def _dead_link(token: str, work: Work, was_asked: bool = False) -> Response:
    """It says the same whether or not the link was ever ours."""
    entitlement = new_links.once_behind(work, token)
    with speaking(entitlement.locale if entitlement else None, work.settings):
        if was_asked:
            return page(work.settings, "link_asked.html")
        return page(work.settings, "dead_link.html", 404, can_mail=work.stores_mail)
