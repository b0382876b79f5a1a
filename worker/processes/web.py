"""What `renewals api` serves: the API, with the console and the customer's page beside it."""

from collections.abc import Callable
from pathlib import Path
from typing import cast

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException

from tasks.runtime.services import Services
from worker.api.app import create_api
from worker.console.app import add_console
from worker.console.visit import no_such_page
from worker.customer import routes as customer_page
from worker.customer.rendering import dead_link

_FOR_PROGRAMS = ("api", "public", "healthz", "livez", "readyz", "metrics", "openapi.json")


def create_web(services: Services, counts_folder: Path | None = None) -> FastAPI:
    api = create_api(services, counts_folder)
    add_console(api)
    api.include_router(customer_page.router)
    as_json = cast(Callable[[Request, Exception], Response], api.exception_handlers[HTTPException])

    @api.exception_handler(HTTPException)
    def as_page_or_json(request: Request, error: HTTPException) -> Response:
        status, section = error.status_code, request.url.path.split("/")[1]
        if status not in (404, 405) or section in _FOR_PROGRAMS:
            return as_json(request, error)
        if section == "customer":
            page = dead_link(request.app.state.services.settings, status)
        else:
            page = no_such_page(request, status)
        page.headers.update(error.headers or {})
        return page

    return api
