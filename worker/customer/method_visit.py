"""On the way to a gateway's form and back.

It may log the return address, so that holds only a setup's id. The signed link waits in a cookie.
"""

from collections.abc import Callable
from typing import Annotated
from urllib.parse import quote, urlsplit
from uuid import UUID

from fastapi import APIRouter, Cookie, Request, Response

from persistence.billing.method_setups import Setup, SetupState
from persistence.connection.database import Unavailable
from tasks.commands import method_setups
from tasks.commands.method_setups import RETURN_LIFE, RETURN_PATH
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.customer.rendering import dead_link, page, redirect, unavailable

router = APIRouter(prefix=RETURN_PATH.removeprefix("/customer"))

Link = Annotated[str | None, Cookie()]

_REFRESH_SECONDS = 2
_MOST_REFRESHES = 30  # Each has a worker ask the gateway, so a forgotten tab must come to rest.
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
        counts = [str(each) for each in range(_MOST_REFRESHES)]
        so_far = request.query_params.get("n", "0")
        goes_on = setup.state is SetupState.OPEN and so_far in counts
        again = f"done?n={int(so_far) + 1}" if goes_on else None
        return _tell(request, _WORDS[setup.state], link, again)

    return _about(request, setup_id, method_setups.come_back, respond)


@router.get("/{setup_id}/back")
def turn_back(request: Request, setup_id: str, link: Link = None) -> Response:
    def respond(_: Setup) -> Response:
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
    try:
        wanted = UUID(setup_id)
    except ValueError:
        return dead_link()
    try:
        setup = services.transact(lambda work: look_up(work, wanted))
    except Unavailable:
        return unavailable()
    return respond(setup) if setup else dead_link()


def _tell(
    request: Request, words: tuple[str, str], link: str | None, again: str | None = None
) -> Response:
    title, advice = words
    response = page("visit.html", title=title, advice=advice, own_page=_own_page(request, link))
    if again:
        response.headers["Refresh"] = f"{_REFRESH_SECONDS}; url={again}"
    return response


def _own_page(request: Request, link: str | None) -> str | None:
    public_url = request.app.state.services.settings.public_url
    if not (link and public_url):
        return None
    return f"{public_url.get_secret_value()}/customer/{quote(link, safe='')}"
