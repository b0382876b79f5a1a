"""What a route is handed: the caller, and a way to read or to change exactly once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request, Response
from pydantic import BaseModel

from domain.model.states import SourceType
from domain.model.subscription import Cause
from tasks.operating import tokens
from tasks.runtime.once import once
from tasks.runtime.services import Services
from tasks.runtime.work import Work
from worker.api.admission import Admission
from worker.api.answers import as_json, enveloped, warn
from worker.inputs.fields import Keyed, Sourced

Render = Callable[[BaseModel], str]


@dataclass(frozen=True)
class _Call:
    request: Request
    admission: Admission

    @property
    def services(self) -> Services:
        self.admission.caller()  # Nothing is read for a caller without a token.
        services: Services = self.request.app.state.services
        return services

    @property
    def caller(self) -> tokens.Caller:
        return self.admission.caller()

    def cause(self, body: Sourced, code: str | None = None, text: str | None = None) -> Cause:
        return Cause(
            self.caller.user_id,
            body.source_type or SourceType.API,
            self.request.state.correlation_id,
            body.source_data,
            body.external_reference or None,
            code,
            text,
        )

    def warn(self, code: str, message: str, field: str) -> None:
        warn(self.request, code, message, field)

    def enveloped(self, data: BaseModel) -> str:
        return enveloped(self.request, data)

    def read(self, view: Callable[[Work], BaseModel], render: Render | None = None) -> Response:
        render = render or self.enveloped
        return as_json(render(self.services.transact(view)))

    def change(
        self, body: Keyed, act: Callable[[Work], BaseModel], render: Render | None = None
    ) -> Response:
        return self.commit(body, lambda work: self.answer(work, act(work), render))

    def commit(self, body: Keyed, answer: Callable[[Work], str]) -> Response:
        key = body.idempotency_key
        asked = f"{self.request.url.path.lower()} {body.fingerprint()}" if key else ""

        def at_most_once(work: Work) -> str:
            return once(work, self.caller.user_id, key, asked, lambda: answer(work))

        return as_json(self.services.transact(at_most_once))

    def rehearse(self, act: Callable[[Work], BaseModel]) -> Response:
        """It leaves an idempotency key for the request that follows."""
        return as_json(self.services.rehearse(lambda work: self.answer(work, act(work))))

    def answer(self, work: Work, result: BaseModel, render: Render | None = None) -> str:
        for caveat in work.warnings:
            self.warn(*caveat)
        return (render or self.enveloped)(result)


def call_of(request: Request) -> _Call:
    """For the busiest routes, since FastAPI is slow to solve a dependency."""
    return _Call(request, request.state.admission)


async def _call(request: Request) -> _Call:
    return call_of(request)


Call = Annotated[_Call, Depends(_call)]
