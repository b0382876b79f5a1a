"""What every page passes first: who is signed in, the CSRF check, and errors shown as pages."""

import hmac
import re
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar
from urllib.parse import parse_qsl, quote, unquote
from uuid import UUID

from fastapi import APIRouter, Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError
from starlette.exceptions import HTTPException

from domain.errors import Invalid, Refusal
from domain.model.records import new_id
from domain.model.states import Role, SourceType
from domain.model.subscription import Cause
from persistence.connection.database import Unavailable
from persistence.operating import installation
from tasks.commands.confirming import Done, confirmed
from tasks.operating import brake, tokens
from tasks.runtime.once import digest, once
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.console.labels import with_labels
from worker.console.rendering import templates
from worker.console.typed_numbers import with_plain_numbers
from worker.inputs.body import bounded_body
from worker.inputs.fields import known_id, refusals_of
from worker.views.responses import status_of

Parsed = TypeVar("Parsed", bound=BaseModel)

COOKIE = "renewals_sign_in"
_RELEASED_COOKIE = "renewals_token"  # It holds an API token, so a browser should not keep it.
_WARNINGS_COOKIE = "renewals_warnings"  # Not the address, where a link could put any words.
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@dataclass
class _Visit:
    request: Request
    fields: dict[str, str]  # Of the form or the query, less those left empty.
    caller: tokens.Caller | None = None
    billing_paused: str | None = None
    not_real: str | None = None  # Says so, in a sandbox or the demo.
    is_demo: bool = False

    @property
    def services(self) -> Services:
        services: Services = self.request.app.state.services
        return services

    @property
    def may_act(self) -> bool:
        return self.caller is not None and self.caller.role is Role.OPERATOR

    @property
    def cookie(self) -> str:
        return self.request.cookies.get(COOKIE, "")

    @property
    def csrf(self) -> str:
        """Another site can make the browser send the cookie, but cannot work this out from it."""
        return hmac.new(self.cookie.encode(), b"csrf", "sha256").hexdigest()

    @property
    def form_id(self) -> UUID:
        """For a form that acts without a confirmation. It tells a repeat from a new request."""
        return new_id()

    @property
    def entered(self) -> dict[str, str]:
        return {k: v for k, v in self.fields.items() if k not in ("csrf", "FormId", "Quote")}

    @property
    def asked(self) -> str:
        """The same for a confirmation and for the action that it leads to."""
        return request_to(self.request.url.path.removesuffix("/confirm"), self.entered)

    def ticked(self, noun: str) -> list[UUID] | None:
        """The ids of the ticked rows, or None if the form was not one with ticks."""
        ids = [known_id(name[5:], noun) for name in self.fields if name.startswith("Tick.")]
        if "Ticked" in self.fields and not ids:
            raise Invalid("invalid", "No row is ticked. Go back and tick at least one.")
        return ids or None

    def require_operator(self) -> tokens.Caller:
        if self.caller is None or not self.may_act:
            raise HTTPException(403, "A viewer cannot do this. Sign in with an operator's token.")
        return self.caller

    def cause(self, reference: str | None = None, reason: str | None = None) -> Cause:
        user = self.require_operator().user_id
        return Cause(user, SourceType.MANUAL, str(new_id()), None, reference, None, reason)

    def parsed(self, kind: type[Parsed], **instead: object) -> Parsed:
        try:
            return kind.model_validate(with_plain_numbers(self.fields) | instead)
        except ValidationError as error:
            raise refusals_of(error.errors())[0] from None

    def page(self, template: str, status: int = 200, **values: object) -> Response:
        if isinstance(error := values.get("error"), str):
            values["error"] = with_labels(error, self.request.url.path)
        carried = unquote(self.request.cookies.get(_WARNINGS_COOKIE, "")).splitlines()
        values.setdefault("warnings", carried)
        page = HTMLResponse(templates.get_template(template).render(visit=self, **values), status)
        if carried:
            page.delete_cookie(_WARNINGS_COOKIE)
        return page

    def act(self, step: Callable[[Work], Done]) -> Response:
        """Commit `step` once, however often its form is sent, and only as it was confirmed.

        Then go to the address that it answers, which shows the rules' warnings.
        """
        user_id = self.require_operator().user_id

        def with_warnings(work: Work) -> Done:
            summary, address = step(work)
            return Done(summary, "\n".join([address, *(each.message for each in work.warnings)]))

        def at_most_once(work: Work) -> str:
            if token := self.fields.get("Quote"):
                return confirmed(work, token, self.asked, lambda: with_warnings(work))
            form_id = self.fields.get("FormId") or self.fields.get("IdempotencyKey")
            key = form_id and digest(form_id + self.asked).hex()
            return once(work, user_id, key, self.asked, lambda: with_warnings(work).answer)

        address, _, warnings = self.services.transact(at_most_once).partition("\n")
        response = RedirectResponse(address, 303)
        if warnings:
            text = quote(warnings, safe="")
            response.set_cookie(_WARNINGS_COOKIE, text, max_age=60, httponly=True, samesite="lax")
        return response

    def sign_in(self, token: str, then: str) -> Response:
        here = then.startswith("/") and not then.startswith(("//", "/\\")) and then.isprintable()
        then = then if here else "/"
        caller = self.services.transact(lambda work: tokens.authenticate(work, token))
        if caller is None:
            return self.page("sign_in.html", 401, then=then, error="That token is not valid.")
        if caller.role not in (Role.VIEWER, Role.OPERATOR):
            error = "That token is for the API only. Sign in with a viewer's or an operator's."
            return self.page("sign_in.html", 403, then=then, error=error)
        self.sign_out()
        secret = self.services.transact(lambda work: tokens.sign_in(work, token))
        response = RedirectResponse(then, 303)
        secure = self.request.url.scheme == "https"
        response.set_cookie(COOKIE, secret, httponly=True, samesite="lax", secure=secure)
        if _RELEASED_COOKIE in self.request.cookies:
            response.delete_cookie(_RELEASED_COOKIE)
        return response

    def sign_out(self) -> None:
        self.services.transact(lambda work: tokens.sign_out(work, self.cookie))


def request_to(path: str, fields: dict[str, str]) -> str:
    """A browser may send a line break back in another form, so any white space counts alike."""
    return f"{path} {sorted((name, value.split()) for name, value in fields.items())}"


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            visit = request.state.visit = _Visit(request, {})
            try:
                text = request.url.query
                if request.method == "POST":
                    text = (await bounded_body(request)).decode(errors="replace")
                visit.fields = {k: v.strip() for k, v in parse_qsl(text) if v.strip()}
                response = await run_in_threadpool(_turn_away, visit) or await handle(request)
            except Refusal as refusal:
                response = visit.page("error.html", status_of(refusal), error=refusal.message)
            except HTTPException as error:
                response = visit.page("error.html", error.status_code, error=error.detail)
            except Unavailable:
                text = "The database is unreachable or busy. Try again."
                response = visit.page("error.html", 503, error=text)
            response.headers.update(_HEADERS)
            return response

        return guarded


def no_such_page(request: Request, status: int) -> Response:
    visit = _Visit(request, {})
    with suppress(Unavailable):
        _recognise(visit)
    response = visit.page("error.html", status, error="There is no page at this address.")
    response.headers.update(_HEADERS)
    return response


def _recognise(visit: _Visit) -> None:
    """Find out who is signed in, and what every page has to tell them."""

    def read(work: Work) -> None:
        visit.caller = tokens.signed_in(work, visit.cookie)
        if visit.caller is None:
            return
        if held := brake.current(work):
            visit.billing_paused = brake.in_words(held)
        visit.is_demo = installation.is_demo(work.db)
        if visit.is_demo:
            visit.not_real = "This is the demo. Its customers and their payments are made up."
        elif installation.is_sandbox(work.db):
            visit.not_real = f"This is a sandbox. Its clock reads {work.now:%Y-%m-%d %H:%M} UTC."

    visit.services.transact(read)


def _turn_away(visit: _Visit) -> Response | None:
    request = visit.request
    if request.url.path in ("/sign-in", "/sign-out"):
        return None
    address = request.url.remove_query_params("access_token")
    then = f"{address.path}?{address.query}".rstrip("?")
    if request.method == "POST":  # Back to the page that has the form, where the address names it.
        page = re.match(r"/(entitlements|operations)/[\w-]+", address.path)
        then = page[0] if page else "/"
    if request.method == "GET" and "access_token" in visit.fields:
        return visit.sign_in(visit.fields["access_token"], then)
    _recognise(visit)
    if visit.caller is None:
        return visit.page("sign_in.html", 401, then=then)
    sent = visit.fields.get("csrf", "")
    if request.method == "POST" and not hmac.compare_digest(sent.encode(), visit.csrf.encode()):
        message = "This form is from another site or sign-in, so nothing was done."
        raise HTTPException(403, f"{message} Load the page again.")
    return None


def page_router() -> APIRouter:
    return APIRouter(route_class=_PageRoute)


async def _visit(request: Request) -> Any:
    return request.state.visit


Visit = Annotated[_Visit, Depends(_visit)]
