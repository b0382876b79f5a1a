"""One request with its retries, written without I/O so that both clients can run it."""

import random
import time
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar
from uuid import uuid4

import httpx

from renewals_client._documents import Json
from renewals_client._errors import InsufficientBalance, Refused, RenewalsWarning, Unavailable

T = TypeVar("T")

# Yields a request, and is sent its response or its error. Or yields the seconds to sleep.
Steps = Generator[httpx.Request | float, Any, T]

WORKSPACE = "/api/workspace/entitlement-operations"
_RETRY_WAITS = (0.1, 0.4)  # Short, since a person is usually waiting for a page.


@dataclass
class Exchange:
    """The requests of one call, and the warnings that they gather."""

    http: httpx.Client | httpx.AsyncClient
    timeout: float
    warnings: list[RenewalsWarning] = field(default_factory=list)

    def get(self, path: str, **query: Any) -> Steps[Json]:
        return self.ask("GET", path, params=_given(query))

    def post(self, path: str, key: str | None, **body: Any) -> Steps[Json]:
        """Every try has the same key, so the change is made once."""
        key = key or str(uuid4())
        try:
            return (yield from self.ask("POST", path, json=_given(body | {"IdempotencyKey": key})))
        except Unavailable as error:
            error.idempotency_key = key
            raise

    def ask(self, method: str, path: str, **content: Any) -> Steps[Json]:
        deadline = time.monotonic() + self.timeout
        left, waits = self.timeout, list(_RETRY_WAITS)
        while True:
            outcome = yield self.http.build_request(
                method, WORKSPACE + path, timeout=left, **content
            )
            try:
                return self._data(outcome)
            except Unavailable:
                if not waits:
                    raise
                wait = waits.pop(0) * random.uniform(0.5, 1)
                left = deadline - time.monotonic() - wait
                if left <= 0:
                    raise
            yield wait

    def _data(self, outcome: httpx.Response | httpx.RequestError) -> Json:
        if isinstance(outcome, httpx.RequestError):
            raise Unavailable(f"Renewals did not answer: {outcome!r}", "unavailable") from outcome
        status, document = outcome.status_code, _document(outcome)
        if status >= 500 or status in (408, 429):
            message = f"Renewals answered {status}. {document.get('detail', '')}"
            raise Unavailable(message.strip(), "unavailable")
        if document.get("Success"):
            self.warnings += (
                RenewalsWarning(w["Message"], w["Code"]) for w in document["Warnings"]
            )
            return dict(document["Data"])
        if errors := document.get("Errors"):
            code = errors[0]["Code"]
            kind = InsufficientBalance if code == "insufficient_balance" else Refused
            raise kind(" ".join(map(_sentence, errors)), code)
        detail = document.get("detail") or "Is the URL that of the API?"
        raise Refused(f"Renewals answered {status}. {detail}", f"http_{status}")


def _sentence(error: Json) -> str:
    message = str(error["Message"])
    if error["Code"] == "invalid" and (name := error.get("Field")):
        return f"{name}: {message.removeprefix(f'{name}: ')}"
    return message


def _given(values: Json) -> Json:
    return {name: value for name, value in values.items() if value is not None}


def _document(response: httpx.Response) -> Json:
    try:
        document = response.json()
    except ValueError:  # A proxy's page.
        return {}
    return document if isinstance(document, dict) else {}
