"""Sign in and out."""

from fastapi import Response
from fastapi.responses import RedirectResponse

from worker.console.visit import COOKIE, Visit, page_router

router = page_router()


@router.get("/sign-in")
def sign_in_form(visit: Visit) -> Response:
    return visit.page("sign_in.html", then="/")


@router.post("/sign-in")
def sign_in(visit: Visit) -> Response:
    return visit.sign_in(visit.fields.get("token", ""), visit.fields.get("then", "/"))


@router.post("/sign-out")
def sign_out(visit: Visit) -> Response:
    """A tab from an earlier sign-in has no valid CSRF value, so the browser vouches instead.

    It sends the cookie with no other site's form, and names the origin where it can.
    """
    response = RedirectResponse("/sign-in", 303)
    if visit.cookie and visit.request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin":
        visit.sign_out()
        response.delete_cookie(COOKIE)
    return response
