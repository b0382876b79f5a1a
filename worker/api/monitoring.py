"""Routes for monitors. They need no token, and show counts but no customer's data."""

from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector

from domain.errors import Refusal
from persistence.connection.database import Unavailable
from tasks.operating.installation import require_migrated
from tasks.reports.health import Level, check_health
from worker.api.answers import PROBLEM_CONTENT
from worker.views.health import HealthMetrics, health_document, unreachable_document

router = APIRouter(tags=["Monitoring"])
_UNREACHABLE = unreachable_document("The database is unreachable, read-only or not migrated.")


def _also_503(meaning: str) -> dict[int | str, dict[str, Any]]:
    return {503: {"description": meaning, "content": {"application/json": {"schema": {}}}}}


@router.get("/healthz", responses=_also_503("Renewals have stopped, or are far behind."))
def healthz(request: Request) -> Response:
    """Whether renewals are getting done. Alert on it; restarting the API will not help."""
    try:
        health = check_health(request.app.state.services)
    except Unavailable:
        return JSONResponse(_UNREACHABLE, 503)
    document = health_document(health)
    for group in document["failures"]:
        del group["message"]  # Billing's words may name a customer.
    return JSONResponse(document, 503 if health.level is Level.CRITICAL else 200)


@router.get("/livez")
async def livez() -> Response:
    """Whether this process answers at all. It needs no database. Restart the API if it fails."""
    # Async, so that it is answered while every thread waits for the database.
    return JSONResponse({"status": Level.OK})


@router.get("/readyz", responses=_also_503("The database is away, read-only or not migrated."))
def readyz(request: Request) -> Response:
    """Whether this process can serve requests. For a load balancer."""
    try:
        require_migrated(request.app.state.services)
    except (Unavailable, Refusal):
        return JSONResponse(_UNREACHABLE, 503)
    return JSONResponse({"status": Level.OK})


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses={503: {"description": "The database is unreachable.", "content": PROBLEM_CONTENT}},
)
def metrics(request: Request) -> Response:
    state = request.app.state
    health = HealthMetrics(check_health(state.services))
    requests = state.request_histogram
    if state.counts_folder:  # It has the counts of every process, also of those that have died.
        requests = MultiProcessCollector(None, state.counts_folder)  # type: ignore[no-untyped-call]
    text = generate_latest(health) + generate_latest(requests)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
