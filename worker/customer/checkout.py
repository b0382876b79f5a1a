"""`/customer/checkout/{id}`: a GET shows the order or how far it is, and a POST agrees to it.

The id is the only credential, so there is no CSRF check.
"""

from email.utils import parseaddr
from functools import partial
from uuid import UUID

from fastapi import APIRouter, Request, Response

from domain.commands.checkout import Checkout, Stage
from domain.errors import Refusal
from persistence import catalog
from persistence.billing import method_setups as stored_setups
from persistence.billing.method_setups import SetupState
from tasks.commands import checkouts, method_setups
from tasks.commands.confirming import STALE
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer import checkout_sentences as words
from worker.customer.rendering import Form, answer, next_look, page, redirect, refreshing
from worker.inputs.fields import known_id

router = APIRouter(prefix=checkouts.PATH.removeprefix("/customer"))


@router.api_route("/{id}", methods=["GET", "HEAD"])
def show(request: Request, id: str) -> Response:
    return answer(lambda: _page(request, known_id(id, "checkout")))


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

    return answer(act)


def _page(request: Request, checkout_id: UUID, refusal: Refusal | None = None) -> Response:
    def show(work: Work) -> Response:
        now = checkouts.progress(work, checkout_id)
        checkout, visits = now.checkout, stored_setups.of_a_checkout(work.db, checkout_id)
        visit = visits[0].state if visits else None
        tell = partial(_tell, work, checkout)
        if now.stage is Stage.DONE:
            return redirect(checkout.order.return_url)
        if now.stage is Stage.PAYING:
            again = next_look(request, str(checkout_id))
            return refreshing(tell(words.PAYING, is_waiting=True), again)
        if visit is SetupState.VERIFYING:
            return tell(words.CONFIRMING, is_waiting=True)
        if now.is_too_old:
            return tell(words.TOO_OLD, 410)
        if refusal and refusal.code != STALE:
            return tell(words.refused(refusal), 409)
        try:
            deal, shown = checkouts.quote(work, checkout)
        except Refusal as obstacle:
            return tell(words.refused(obstacle), 409)
        notice = words.unpaid(now.operation) if now.operation else ""
        if refusal or checkout.method:
            notice = words.CHANGED
        elif visit is SetupState.FAILED:
            notice = words.NOT_SAVED
        plan = catalog.plan_names(work.db)[checkout.order.grant.plan_key].plan_name
        offer = words.Offer(deal, plan, has_method=checkout.method is not None)
        return tell((words.TITLE, notice), 409 if refusal else 200, offer=offer, shown=shown)

    services: Services = request.app.state.services
    return services.rehearse(show)


def _tell(
    work: Work, checkout: Checkout, told: tuple[str, str], status: int = 200, **more: object
) -> Response:
    title, notice = told
    brand = parseaddr(work.settings.mail_from or "")[0]
    values = {
        "title": title,
        "notice": notice,
        "brand": brand,
        "checkout": checkout,
        "words": words,
    }
    return page("checkout.html", status, **({"offer": None, "is_waiting": False} | values | more))
