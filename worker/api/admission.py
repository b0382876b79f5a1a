"""Who is asking, and whether their role allows this request."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from fastapi import Request
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from domain.model.states import Role
from tasks.operating import tokens
from tasks.operating.tokens import Caller
from tasks.runtime.services import Services
from worker.api import application_role

T = TypeVar("T")
_NO_TOKEN = "Send a valid token as `Authorization: Bearer` or `access_token`."


@dataclass(slots=True)
class Admission:
    """Of one request. Its methods may ask the database, so call them from a thread."""

    request: Request
    route: str
    changes: bool
    was_tried: bool = False
    _admitted: Caller | None = None

    def caller(self) -> Caller:
        if not self.was_tried:  # So that a database which is away is waited for only once.
            self.admit_and_read(_only_the_caller)
        if self._admitted is None:
            raise HTTPException(401, _NO_TOKEN)
        return self._admitted

    def admit_and_read(self, query: Callable[[Connection, str], tuple[Caller, T] | None]) -> T:
        """For a `query` that is given the token, and finds its holder along with what it reads."""
        self.was_tried = True
        secret = self._secret()
        answer = self._services.look(lambda db: query(db, secret)) if secret else None
        if answer is None:
            raise HTTPException(401, _NO_TOKEN)
        caller, found = answer
        self._check_role(caller)
        self._admitted = caller
        return found

    def _check_role(self, caller: Caller) -> None:
        if caller.role is Role.APPLICATION:
            application_role.check_route(self.request.method, self.route, self.request.query_params)
        elif self.changes and caller.role is not Role.OPERATOR:
            raise HTTPException(403, "This needs a token with the operator role.")

    def _secret(self) -> str:
        scheme, _, secret = self.request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            sent = self.request.query_params.multi_items()
            secret = {name.lower(): value for name, value in sent if value}.get("access_token", "")
        return secret.strip()

    @property
    def _services(self) -> Services:
        services: Services = self.request.app.state.services
        return services


def _only_the_caller(db: Connection, secret: str) -> tuple[Caller, None] | None:
    caller = tokens.caller_with(db, secret)
    return (caller, None) if caller else None
