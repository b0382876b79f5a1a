"""On the way to a gateway's form and back.

It may log the return address, so that holds only a setup's id. The signed link waits in a cookie.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated
from urllib.parse import quote, urlsplit
from uuid import UUID

from fastapi import APIRouter, Cookie, Request, Response

from persistence.billing.method_setups import Setup, SetupState
from persistence.lists import entitlements
from tasks.commands import checkouts, method_setups, signing_up
from tasks.commands.method_setups import RETURN_LIFE, RETURN_PATH
from tasks.language.words import _, speaking
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer.rendering import answer, dead_link, next_look, page, redirect, refreshing
from worker.inputs.fields import known_id

router = APIRouter(prefix=RETURN_PATH.removeprefix("/customer"))

Link = Annotated[str | None, Cookie()]


def begin(address: str, token: str) -> Response:
    response = redirect(address)
    response.set_cookie(
        "link",
        token,
        max_age=int(RETURN_LIFE.total_seconds()),
        path=urlsplit(address).path,
        secure=urlsplit(address).scheme == "https",
        httponly=True,
    )
    return response


@router.get("/{setup_id}")
def wait_for_the_form(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(setup: Setup) -> Response:
        if setup.state is SetupState.OPEN and setup.url:
            return redirect(setup.url)
        again = str(setup.id) if setup.state is SetupState.ASKED else None
        return _tell(request, _words(setup.state), link, again)

    return _about(request, setup_id, method_setups.find, respond)


@router.get("/{setup_id}/done")
def wait_for_the_method(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(setup: Setup) -> Response:
        if setup.state is SetupState.SAVED and (own_page := _own_page(request, link)):
            return redirect(own_page)  # It says what came of it, or what is left to pay.
        again = next_look(request, "done") if setup.state is SetupState.OPEN else None
        return _tell(request, _words(setup.state), link, again)

    return _about(request, setup_id, method_setups.come_back, respond)


@router.get("/{setup_id}/back")
def turn_back(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(setup: Setup) -> Response:
        if setup.checkout_id:
            return _to_checkout(request, setup.checkout_id)
        if own_page := _own_page(request, link):
            return redirect(own_page)
        advice = _("To go on, open the link in our message again.")
        return _tell(request, (_("You have left the payment form"), advice), None)

    return _about(request, setup_id, method_setups.find, respond)


def _words(state: SetupState) -> tuple[str, str]:
    return {
        SetupState.ASKED: (_("Opening the payment form"), _("This takes a few seconds.")),
        SetupState.OPEN: (_("Checking your payment method"), _("This takes a few seconds.")),
        SetupState.VERIFYING: (
            _("Your payment method is being confirmed"),
            _("This can take a few days. We will use it as soon as it is confirmed."),
        ),
        SetupState.SAVED: (
            _("Your payment method is saved"),
            _("Please open the link in our message again, to see if anything is left to pay."),
        ),
        SetupState.FAILED: (
            _("Your payment method was not changed"),
            _("Please try again in a few minutes. If it still fails, contact us."),
        ),
    }[state]


def _about(
    request: Request,
    setup_id: str,
    look_up: Callable[[Work, UUID], Setup | None],
    respond: Callable[[Setup], Response],
) -> Response:
    services: Services = request.app.state.services

    def find() -> Response:
        setup = services.transact(lambda work: look_up(work, known_id(setup_id, "visit")))
        if setup is None:
            return dead_link(services.settings)
        if setup.checkout_id and setup.state not in (SetupState.ASKED, SetupState.OPEN):
            return _to_checkout(request, setup.checkout_id)
        with speaking(services.transact(partial(_locale, setup)), services.settings):
            return respond(setup)

    return answer(request, find)


def _locale(setup: Setup, work: Work) -> str | None:
    if setup.checkout_id:
        return signing_up.locale_of(work, checkouts.progress(work, setup.checkout_id).checkout)
    assert setup.entitlement_id is not None
    return entitlements.get(work.db, setup.entitlement_id).entitlement.locale


def _to_checkout(request: Request, checkout_id: UUID) -> Response:
    return redirect(checkouts.address(request.app.state.services.settings, checkout_id))


def _tell(
    request: Request, words: tuple[str, str], link: str | None, again: str | None = None
) -> Response:
    title, advice = words
    settings, own_page = request.app.state.services.settings, _own_page(request, link)
    response = page(settings, "visit.html", title=title, advice=advice, own_page=own_page)
    return refreshing(response, again)


def _own_page(request: Request, link: str | None) -> str | None:
    public_url = request.app.state.services.settings.public_url
    if not (link and public_url):
        return None
    return f"{public_url.get_secret_value()}/customer/{quote(link, safe='')}"
