"""The page's templates, and the headers that keep its link private. Everything is escaped."""

import re
from base64 import b64encode
from collections.abc import Callable
from email.utils import parseaddr
from hashlib import sha256
from typing import Annotated
from urllib.parse import parse_qsl

import structlog
from fastapi import Depends, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from domain.errors import NotFound
from persistence.connection.database import Unavailable
from tasks.language.words import TEMPLATE_GLOBALS, _, speaking
from tasks.runtime.settings import Settings
from worker.inputs.body import bounded_body

log = structlog.get_logger()

_REFRESH_SECONDS = 2
# Each may have a worker ask the gateway, so a forgotten tab must come to rest.
_MOST_REFRESHES = 30
_BEFORE_A_CURRENCY = re.compile(r"(?<=\d) (?=[A-Z]{3}\b)")
_templates = Environment(
    loader=PackageLoader("worker.customer"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(TEMPLATE_GLOBALS)
# The styles are inside the page, so it needs no second address.
_STYLE_HASH = b64encode(sha256(_templates.get_template("page.css").render().encode()).digest())
_HEADERS = {
    # No form-action: browsers apply it to each redirect on the way to the payment page.
    "Content-Security-Policy": (
        f"default-src 'none'; style-src 'sha256-{_STYLE_HASH.decode()}'; img-src data:; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


async def _form(request: Request) -> dict[str, str]:
    return dict(parse_qsl((await bounded_body(request)).decode(errors="replace")))


Form = Annotated[dict[str, str], Depends(_form)]


def answer(request: Request, respond: Callable[[], Response]) -> Response:
    settings: Settings = request.app.state.services.settings
    try:
        return respond()
    except NotFound:
        return dead_link(settings)
    except Unavailable as error:
        log.warning("request failed", path="/customer/{token}", error=str(error))
        return _unavailable(settings)


def next_look(request: Request, address: str) -> str | None:
    """The address with its count of refreshes, or None after the last."""
    so_far = request.query_params.get("n", "0")
    goes_on = so_far in map(str, range(_MOST_REFRESHES))
    return f"{address}?n={int(so_far) + 1}" if goes_on else None


def refreshing(response: Response, address: str | None) -> Response:
    if address:
        response.headers["Refresh"] = f"{_REFRESH_SECONDS}; url={address}"
    return response


def page(settings: Settings, template: str, status: int = 200, **values: object) -> Response:
    values |= {"brand": parseaddr(settings.mail_from or "")[0], "contact": settings.contact}
    html = _templates.get_template(template).render(**values)
    return HTMLResponse(_BEFORE_A_CURRENCY.sub("\N{NO-BREAK SPACE}", html), status, _HEADERS)


def redirect(address: str) -> Response:
    return RedirectResponse(address, 303, _HEADERS)


def dead_link(settings: Settings, status: int = 404) -> Response:
    with speaking(None, settings):
        return page(settings, "dead_link.html", status, can_mail=False)


def _unavailable(settings: Settings) -> Response:
    with speaking(None, settings):
        title = _("This page is not available right now")
        advice = _("Please open your link again in a few minutes.")
        return page(settings, "visit.html", 503, title=title, advice=advice, own_page=None)
