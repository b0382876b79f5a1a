"""What the OpenAPI document needs beyond what FastAPI reads from the routes."""

import json
from typing import Any

from worker.api.answers import Problem
from worker.views.base import NUMBERED

INTRODUCTION = """
Renews each due subscription exactly once, or records a failure that says why.

An **entitlement** is one owner's subscription to a plan. Grant one when a customer signs up. Its
first period is billed only with `BillNow`. Each later period is added by a **renewal operation**,
which sends a **statement** to billing if there is a price. The **ledger** records every change.

- **Tokens.** Make one with `renewals token create`, and send it as `Authorization: Bearer`.
  A viewer reads; an operator also changes.
- **Answers.** Workspace routes answer `{Data, Errors, Warnings, Success}` with 200, 400, 404 and
  409. Other errors, and all errors of the statement routes, are problem details.
- **Repeating a request.** Give a change an `IdempotencyKey`, and sending it twice does it once.
- **Enums** of workspace routes are numbers. Their schemas give the names, which requests may use.
- **Webhooks** are the calls that you receive: the bill to charge, and events.
"""

_EXAMPLES: dict[str, dict[str, Any]] = {
    "grant": {
        "PlanId": "pro",
        "Owner": {"EntityInstanceId": "user-1", "DisplayName": "Ann Berg"},
        "BillNow": True,
        "IdempotencyKey": "sign-up-user-1",
    },
    "preview_grant": {"PlanId": "pro", "StartsAtUtc": "2027-01-31T09:00:00Z", "PeriodCount": 3},
    "consume": {"LimitKey": "exports", "Quantity": 1, "IdempotencyKey": "export-4711"},
    "adjust": {"LimitKey": "exports", "Quantity": 50, "ReasonText": "Goodwill after an outage."},
    "suspend": {"ReasonCode": "chargeback", "ReasonText": "The bank took February back."},
    "revoke": {"ReasonCode": "account_deleted"},
    "change": {"PlanId": "pro", "Seats": 3, "When": "renewal"},
    "cancel": {"ReasonCode": "too_expensive"},
    "pause": {"UntilUtc": "2030-06-15T00:00:00Z"},
    "extend": {"UntilUtc": "2030-03-15T00:00:00Z", "ReasonText": "A longer trial."},
    "update": {"Owner": {"DisplayName": "Ann Lund"}, "BillingCustomerId": "cus_123"},
}
_WAYS_TO_SEND_A_TOKEN = {
    "HTTPBearer": {"type": "http", "scheme": "bearer"},
    "APIKeyQuery": {"type": "apiKey", "in": "query", "name": "access_token"},
}
_KEY_HEADER = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "The same as `IdempotencyKey` in the body.",
    "schema": {"type": "string", "maxLength": 200},
}


def complete(document: dict[str, Any]) -> None:
    _name_enums(document)
    schemas = document["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema()
    for name in ("HTTPValidationError", "ValidationError"):
        schemas.pop(name, None)
    for name, schema in schemas.items():
        schema["title"] = name  # Generators name classes by title, and only the key is unique.

    paths = (*document["paths"].values(), *document["webhooks"].values())
    operations = {each["operationId"]: each for path in paths for each in path.values()}
    for operation in operations.values():
        operation["responses"].pop("422", None)  # FastAPI lists it everywhere; we answer 400.
    document["components"]["securitySchemes"] = _WAYS_TO_SEND_A_TOKEN
    for path, methods in document["paths"].items():
        for operation in methods.values():
            if "401" in operation["responses"]:
                operation["security"] = [{name: []} for name in _WAYS_TO_SEND_A_TOKEN]
        if "post" in methods and not path.endswith("-preview"):
            methods["post"].setdefault("parameters", []).append(_KEY_HEADER)
    for name, example in _EXAMPLES.items():
        operations[name]["requestBody"]["content"]["application/json"]["example"] = example


def _name_enums(document: dict[str, Any]) -> None:
    """FastAPI also lists each numbered enum as text, unused. Give its name to the numbers."""
    text, prefix = json.dumps(document), "#/components/schemas/"
    document.update(json.loads(text.replace(prefix + NUMBERED, prefix)))
    schemas = document["components"]["schemas"]
    for numbered in [name for name in schemas if name.startswith(NUMBERED)]:
        name = numbered.removeprefix(NUMBERED)
        assert f'"{prefix}{name}"' not in text, f"{name} is sent both as text and as a number."
        schemas[name] = schemas.pop(numbered)
