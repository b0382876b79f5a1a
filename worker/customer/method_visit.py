"""On the way to a gateway's form and back.

It may log the return address, so that holds only a setup's id. The signed link waits in a cookie.
"""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote, urlsplit
from uuid import UUID

from fastapi import APIRouter, Cookie, Request, Response

from persistence.billing.method_setups import Setup, SetupState
from tasks.commands import checkouts, method_setups
from tasks.commands.method_setups import RETURN_LIFE, RETURN_PATH
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer.rendering import answer, dead_link, next_look, page, redirect, refreshing
from worker.inputs.fields import known_id

router = APIRouter(prefix=RETURN_PATH.removeprefix("/customer"))

Link = Annotated[str | None, Cookie()]

_WORDS = {
    SetupState.ASKED: ("Opening the payment form", "This takes a few seconds."),
    SetupState.OPEN: (
        "Checking your payment method",
        "We will use it as soon as it is confirmed. You do not need to wait here.",
    ),
    SetupState.VERIFYING: (
        "Your payment method is being confirmed",
        "This can take a few days. We will use it as soon as it is confirmed.",
    ),
    SetupState.SAVED: (
        "Your payment method is saved",
        "We will use it for this subscription from now on.",
    ),
    SetupState.FAILED: (
        "Your payment method was not changed",
        "Please try again in a few minutes. If it still fails, contact us.",
    ),
}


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
        return _tell(request, _WORDS[setup.state], link, again)

    return _about(request, setup_id, method_setups.find, respond)


@router.get("/{setup_id}/done")
def wait_for_the_method(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(setup: Setup) -> Response:
        again = next_look(request, "done") if setup.state is SetupState.OPEN else None
        return _tell(request, _WORDS[setup.state], link, again)

    return _about(request, setup_id, method_setups.come_back, respond)


@router.get("/{setup_id}/back")
def turn_back(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(setup: Setup) -> Response:
        if setup.checkout_id:
            return _to_checkout(request, setup.checkout_id)
        if own_page := _own_page(request, link):
            return redirect(own_page)
        words = ("You have left the payment form", "To go on, open the link in our message again.")
        return _tell(request, words, None)

    return _about(request, setup_id, method_setups.find, respond)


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
            return dead_link()
        if setup.checkout_id and setup.state not in (SetupState.ASKED, SetupState.OPEN):
            return _to_checkout(request, setup.checkout_id)
        return respond(setup)

    return answer(find)


def _to_checkout(request: Request, checkout_id: UUID) -> Response:
    return redirect(checkouts.address(request.app.state.services.settings, checkout_id))


def _tell(
    request: Request, words: tuple[str, str], link: str | None, again: str | None = None
) -> Response:
    title, advice = words
    response = page("visit.html", title=title, advice=advice, own_page=_own_page(request, link))
    return refreshing(response, again)


def _own_page(request: Request, link: str | None) -> str | None:
    public_url = request.app.state.services.settings.public_url
    if not (link and public_url):
        return None
    return f"{public_url.get_secret_value()}/customer/{quote(link, safe='')}"
