"""What every request passes first: the token, the limits on its body, and lenient parsing."""

import json
from collections.abc import Callable, Coroutine
from decimal import Decimal, InvalidOperation
from itertools import chain, islice
from typing import Any, get_type_hints

import structlog
from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders, QueryParams

from domain.catalog.numbers import BOUND, MOST_DIGITS
from domain.errors import Invalid
from domain.model.records import new_id
from domain.model.states import Role
from worker.api.admission import Admission
from worker.api.answers import described, warn
from worker.api.application_role import check_body
from worker.api.unknown_names import model_in, unknown_names
from worker.inputs.body import bounded_body

_DEEPEST_NESTING = 32
_MOST_WARNINGS = 20
log = structlog.get_logger()


def guarded_router(prefix: str, tag: str, *, envelope: bool = True) -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=_GuardedRoute,
        responses=described(envelope=envelope),
    )


class _GuardedRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        takes = get_type_hints(self.endpoint)
        query_model, body_model = model_in(takes.get("query")), model_in(takes.get("body"))
        # A route that describes its own parameters also refuses those that it does not know.
        checks_its_query = "parameters" in (self.openapi_extra or {})

        async def guarded(request: Request) -> Response:
            changes = request.method == "POST" and not self.path.endswith("-preview")
            admission = request.state.admission = Admission(request, self.path, changes)
            if changes or _has_a_body(request):  # A body is read only for a known caller.
                await run_in_threadpool(admission.caller)
            try:
                return await answer(request, admission)
            finally:
                # A read admits its caller in its own thread, which saves a trip to another. If it
                # ended before that, a 401 or 403 takes the place of whatever it had to say.
                if not admission.was_tried:
                    await run_in_threadpool(admission.caller)

        async def answer(request: Request, admission: Admission) -> Response:
            request.state.correlation_id = correlation_id = _correlation_id(request)
            request = await _JsonRequest.read(request)
            sent = () if checks_its_query else request.state.query_as_sent
            query = {name: value for name, value in sent if name.lower() != "access_token"}
            unknown = chain(
                unknown_names(query_model, query), unknown_names(body_model, await request.json())
            )
            for name in islice(unknown, _MOST_WARNINGS):
                warn(request, "unknown_name", f"{name} is not taken here, so it did nothing.", name)
            if admission.changes:
                _take_key_from_header(request, await request.json())
                if body_model and admission.caller().role is Role.APPLICATION:
                    services, body = request.app.state.services, await request.json()
                    await check_body(services, self.path, body_model, body)
            response = await handle(request)
            response.headers["X-Correlation-Id"] = correlation_id
            if admission.changes:
                log.info(
                    "changed",
                    path=request.scope["path"],
                    user=admission.caller().user_id,
                    correlation_id=correlation_id,
                )
            return response

        return guarded


def _has_a_body(request: Request) -> bool:
    return (
        request.headers.get("Content-Length", "0") != "0" or "Transfer-Encoding" in request.headers
    )


def _take_key_from_header(request: Request, body: object) -> None:
    key = request.headers.get("Idempotency-Key")
    if not (key and isinstance(body, dict)):
        return
    names = [name for name in body if name.lower() == "idempotencykey"]
    if any(body[name] and body[name] != key for name in names):
        message = "The Idempotency-Key header differs from IdempotencyKey, and did nothing."
        warn(request, "two_keys", message, "IdempotencyKey")
    else:
        body.update(dict.fromkeys(names or ["IdempotencyKey"], key))


def _correlation_id(request: Request) -> str:
    given = request.headers.get("X-Correlation-Id", "")
    if len(given) > 200 or not (given.isascii() and given.isprintable()):
        message = "X-Correlation-Id is at most 200 printable ASCII characters."
        raise Invalid("invalid", message, "X-Correlation-Id")
    return given or str(new_id())


class _JsonRequest(Request):
    """A request whose body is JSON whatever its Content-Type says, and `{}` if it has none."""

    _document: Any
    _query: QueryParams

    @classmethod
    async def read(cls, original: Request) -> "_JsonRequest":
        body = await bounded_body(original)
        MutableHeaders(scope=original.scope)["Content-Type"] = "application/json"
        sent = original.state.query_as_sent = original.query_params.multi_items()
        # A client that has no value for a filter often sends it empty. But an owner whose id has
        # gone missing must not be shown everyone.
        filled = [(name, value) for name, value in sent if value or name.lower() == "ownerid"]
        request = cls(original.scope, original.receive)
        request._query = original.query_params if filled == sent else QueryParams(filled)
        request._document = _parse(body) if body.strip() else {}
        return request

    @property
    def query_params(self) -> QueryParams:
        return self._query

    async def body(self) -> bytes:
        return b"{}"

    async def json(self) -> Any:
        return self._document


def _whole(digits: str) -> int | Decimal:
    """A Decimal of any length is quick to make, and its field then refuses it by name."""
    return int(digits) if len(digits) <= MOST_DIGITS else Decimal(digits)


def _parse(body: bytes) -> Any:
    too_deep = Invalid(
        "invalid", f"The body is nested deeper than {_DEEPEST_NESTING} levels.", "Body"
    )
    try:
        document = json.loads(body, parse_int=_whole, parse_float=Decimal, parse_constant=Decimal)
    except RecursionError:
        raise too_deep from None
    except InvalidOperation:  # An exponent that not even a Decimal can hold.
        raise Invalid("invalid_json", f"Body: {BOUND}.", "Body") from None
    except ValueError as error:
        raise Invalid(
            "invalid_json", f"The body is not valid JSON: {str(error)[:200]}", "Body"
        ) from None
    level = [document]
    for _ in range(_DEEPEST_NESTING + 1):
        nested = [each for each in level if isinstance(each, dict | list)]
        if not nested:
            return {} if document is None else document
        level = [
            value
            for each in nested
            for value in (each.values() if isinstance(each, dict) else each)
        ]
    raise too_deep
