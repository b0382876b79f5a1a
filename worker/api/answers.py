"""The two shapes of an answer: the envelope, and problem details."""

from enum import StrEnum
from http import HTTPStatus
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Request, Response
from pydantic import BaseModel

from domain.errors import Refusal
from worker.views.base import Numbered, View
from worker.views.responses import status_of

T = TypeVar("T")
WORKSPACE = "/api/workspace/entitlement-operations"


class ErrorType(StrEnum):
    VALIDATION = "Validation"
    NOT_FOUND = "NotFound"
    CONFLICT = "Conflict"


class Severity(StrEnum):
    ERROR = "Error"
    WARNING = "Warning"
    INFO = "Info"


class Message(View):
    code: str
    message: str
    target: str | None = None
    field: str | None = None
    metadata: dict[str, str | None] = {}  # noqa: RUF012
    type: Annotated[ErrorType, Numbered(ErrorType)]
    severity: Annotated[Severity, Numbered(Severity)] = Severity.ERROR


class Envelope(View, Generic[T]):
    data: T
    errors: list[Message] = []  # noqa: RUF012
    warnings: list[Message] = []  # noqa: RUF012
    success: bool = True


class Problem(BaseModel):
    """Problem details, as in RFC 9457."""

    type: str
    title: str
    status: int
    detail: str
    instance: str
    code: str | None


_KINDS = {400: ErrorType.VALIDATION, 404: ErrorType.NOT_FOUND, 409: ErrorType.CONFLICT}
_REFUSED = {
    400: "The request is wrong.",
    404: "Not found.",
    409: "It conflicts with what is stored.",
}
_PROBLEMS = {
    401: "No valid token.",
    403: "The token's role may not do this.",
    413: "The body is too large.",
    503: "The database is unreachable.",
}
_PROBLEM_JSON = "application/problem+json"
PROBLEM_CONTENT = {_PROBLEM_JSON: {"schema": {"$ref": "#/components/schemas/Problem"}}}


def as_json(text: str, status: int = 200) -> Response:
    return Response(text, status, media_type="application/json")


def warn(request: Request, code: str, message: str, field: str) -> None:
    """Add to the `Warnings` of this request's answer."""
    kind, severity = ErrorType.VALIDATION, Severity.WARNING
    warning = Message(code=code, message=message, field=field, type=kind, severity=severity)
    if warning not in _warnings(request):  # A transaction may be repeated.
        _warnings(request).append(warning)


def _warnings(request: Request) -> list[Message]:
    found: list[Message] = request.scope.setdefault("state", {}).setdefault("warnings", [])
    return found


def enveloped(request: Request, data: BaseModel) -> str:
    return Envelope(data=data, errors=[], warnings=_warnings(request)).model_dump_json()


def problem(request: Request, status: int, detail: str, code: str | None = None) -> Response:
    body = Problem(
        type="about:blank",
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail,
        instance=request.url.path,
        code=code,
    )
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}.get(status)
    return Response(body.model_dump_json(), status, headers, _PROBLEM_JSON)


def refused(request: Request, refusals: list[Refusal]) -> Response:
    status = status_of(refusals[0])
    kind = _KINDS[status]
    if not request.url.path.startswith(WORKSPACE):
        return problem(request, status, " ".join(r.message for r in refusals), refusals[0].code)
    errors = [Message(code=r.code, message=r.message, field=r.field, type=kind) for r in refusals]
    envelope = Envelope[None](data=None, errors=errors, warnings=_warnings(request), success=False)
    return as_json(envelope.model_dump_json(), status)


def described(*, envelope: bool) -> dict[int | str, dict[str, Any]]:
    """Every answer but 200, for the OpenAPI document."""
    content = {"content": PROBLEM_CONTENT}
    refusal = {"model": Envelope[None]} if envelope else content
    return {
        **{status: {"description": text, **refusal} for status, text in _REFUSED.items()},
        **{status: {"description": text, **content} for status, text in _PROBLEMS.items()},
    }
