"""Put the routes together, and turn every error into its documented answer."""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException

from domain.errors import Refusal
from persistence.connection.database import Unavailable
from tasks.runtime.services import Services
from worker.api import (
    access,
    checkout,
    entitlement_actions,
    entitlements,
    events,
    ledger,
    money_moved,
    monitoring,
    operations,
    payments,
    plans,
    quantity,
    refunds,
    sandbox,
    statements,
    webhooks,
)
from worker.api.answers import problem, refused
from worker.api.openapi import INTRODUCTION, complete
from worker.api.request_metrics import TimeRequests, request_histogram
from worker.inputs.fields import refusals_of

log = structlog.get_logger()

# They are tried in this order, so the check and the consume come first.
_ROUTES = (
    access,
    quantity,
    plans,
    entitlements,
    entitlement_actions,
    checkout,
    operations,
    payments,
    money_moved,
    refunds,
    sandbox,
    ledger,
    statements,
    events,
    monitoring,
)


def create_api(services: Services, counts_folder: Path | None = None) -> FastAPI:
    """`counts_folder` is where the processes count their requests, if there are several."""
    api = FastAPIOffline(
        title="renewal-worker",
        version=version("renewal-worker"),
        description=INTRODUCTION,
        webhooks=webhooks.router,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            Refusal: lambda request, refusal: refused(request, [refusal]),
            RequestValidationError: lambda request, error: refused(
                request, refusals_of(error.errors())
            ),
            HTTPException: _http_error,
            Unavailable: _unavailable,
            Exception: lambda request, _: problem(request, 500, "A bug. The log has the details."),
        },
    )
    api.state.services = services
    api.state.request_histogram, api.state.counts_folder = request_histogram(), counts_folder
    api.add_middleware(TimeRequests, api.state.request_histogram)
    for routes in _ROUTES:
        api.include_router(routes.router)

    @cache
    def document() -> dict[str, Any]:
        """Made when it is first asked for, since that takes a third of the time to start."""
        generated = FastAPI.openapi(api)
        complete(generated)
        return generated

    api.openapi = document  # type: ignore[method-assign]
    return api


def _http_error(request: Request, error: HTTPException) -> Response:
    response = problem(request, error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return response


def _unavailable(request: Request, error: Unavailable) -> Response:
    log.warning("request failed", path=request.url.path, error=str(error))
    return problem(request, 503, "The database is unreachable or busy. Try again.")
