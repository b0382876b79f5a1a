"""`/customer/checkout/{id}`: a GET shows the order or how far it is, and a POST agrees to it.

The id is the only credential, so there is no CSRF check.
"""

from functools import partial
from uuid import UUID

from fastapi import APIRouter, Request, Response

from domain.commands.checkout import Checkout, Stage
from domain.errors import Refusal
from domain.renewal.dunning import is_resting
from persistence import catalog
from persistence.billing import method_setups as stored_setups
from persistence.billing.method_setups import SetupState
from tasks.commands import checkouts, method_setups, signing_up
from tasks.commands.confirming import STALE
from tasks.language.words import _, speaking
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer import checkout_sentences as words
from worker.customer.rendering import Form, answer, next_look, page, redirect, refreshing
from worker.inputs.fields import known_id

router = APIRouter(prefix=checkouts.PATH.removeprefix("/customer"))


@router.api_route("/{id}", methods=["GET", "HEAD"])
def show(request: Request, id: str) -> Response:
    return answer(request, lambda: _page(request, known_id(id, "checkout")))


@router.post("/{id}")
def press(request: Request, id: str, form: Form) -> Response:
    services: Services = request.app.state.services

    def act() -> Response:
        checkout_id = known_id(id, "checkout")
        try:
            setup_id = checkouts.agree(services, checkout_id, form.get("shown", ""))
        except Refusal as refusal:
            return _page(request, checkout_id, refusal)
        return redirect(method_setups.address(services.settings, setup_id) if setup_id else id)

    return answer(request, act)


def _page(request: Request, checkout_id: UUID, refusal: Refusal | None = None) -> Response:
    def show(work: Work) -> Response:
        now = checkouts.progress(work, checkout_id)
        with speaking(signing_up.locale_of(work, now.checkout), work.settings):
            return put_into_words(work, now)

    def put_into_words(work: Work, now: checkouts.Progress) -> Response:
        checkout, visits = now.checkout, stored_setups.of_a_checkout(work.db, checkout_id)
        visit = visits[0].state if visits else None
        tell = partial(_tell, work, checkout)
        if now.stage is Stage.DONE:
            return redirect(checkout.order.return_url)
        if now.stage is Stage.PAYING:
            again = next_look(request, str(checkout_id))
            return refreshing(tell(words.paying(), is_waiting=True), again)
        if visit is SetupState.VERIFYING:
            return tell(words.confirming(), is_waiting=True)
        if now.is_too_old:
            return tell(words.too_old(), 410)
        if refusal and refusal.code != STALE:
            return tell(words.refused(refusal), 409)
        try:
            deal, shown = checkouts.quote(work, checkout)
        except Refusal as obstacle:
            return tell(words.refused(obstacle), 409)
        notice = words.unpaid(now.operation) if now.operation else ""
        if now.dunning and is_resting(now.dunning, work.now):
            notice = words.card_must_wait()
        if refusal or checkout.method:
            notice = words.changed()
        elif visit is SetupState.FAILED:
            notice = words.not_saved()
        plan = catalog.plan_names(work.db)[checkout.order.grant.plan_key].plan_name
        offer = words.Offer(deal, plan, has_method=checkout.method is not None)
        return tell((_("Your order"), notice), 409 if refusal else 200, offer=offer, shown=shown)

    services: Services = request.app.state.services
    return services.rehearse(show)


def _tell(
    work: Work, checkout: Checkout, told: tuple[str, str], status: int = 200, **more: object
) -> Response:
    title, notice = told
    values = {"title": title, "notice": notice, "offer": None, "is_waiting": False} | more
    return page(work.settings, "checkout.html", status, checkout=checkout, **values)
