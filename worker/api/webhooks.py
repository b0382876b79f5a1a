"""The calls that we make, described for the OpenAPI document. Nothing here runs.

The bill is written by `domain.renewal.statements`. Events describe themselves.
"""

from datetime import datetime
from inspect import getdoc
from typing import Annotated, Any, Literal, get_type_hints
from uuid import UUID

from fastapi import APIRouter, Depends, Header, Response
from pydantic import BaseModel, Field, create_model
from pydantic.alias_generators import to_pascal

from domain.model.documents import BillLines, Currency, Entity, Int32, Total
from domain.model.states import EventType
from domain.reports.events import WRITERS, Writer
from worker.views.base import View


class Bill(View):
    statement_id: UUID
    renewal_operation_id: UUID
    entitlement_id: UUID
    entitlement_plan_id: str
    owner: Entity
    external_reference: str | None
    amount: Total
    currency: Currency
    period_starts_at_utc: datetime
    period_ends_at_utc: datetime
    # Not required: a bill that was first sent without them is resent as it was.
    seats: Int32 = 1
    billing_customer_id: str | None = None
    kind: Literal["renewal", "upgrade", "pack"] = "renewal"
    lines: BillLines = Field(default_factory=list)


class BillAnswer(BaseModel):
    Outcome: Literal["paid", "pending", "declined"]
    ExternalReference: str | None = Field(None, description="If paid: your invoice.")
    FailureCode: str | None = Field(None, examples=["card_expired"])
    FailureMessage: str | None = None
    Retryable: bool = Field(True, description="If declined: whether to try again by ourselves.")


def _signed(
    key: Annotated[str, Header(alias="Idempotency-Key", description="The same on every resend.")],
    webhook_id: Annotated[str, Header(description="The same as `Idempotency-Key`.")],
    webhook_timestamp: Annotated[str, Header(description="Seconds since 1970.")],
    webhook_signature: Annotated[str, Header(description="By the Standard Webhooks scheme.")],
) -> None:
    """The headers of every call."""


router = APIRouter(tags=["Webhooks"], dependencies=[Depends(_signed)])


@router.post(
    "billing",
    response_model=BillAnswer,
    response_description="Any other answer leaves the outcome unknown, and the bill is resent.",
)
def charge_bill(body: Bill) -> None:
    """Sent to `RENEWALS_BILLING_URL`. Charge each `Idempotency-Key` at most once."""


def _describe(kind: EventType, write: Writer) -> None:
    name = kind.replace(".", "_")
    data = get_type_hints(write)["return"]
    fields: dict[str, Any] = {"type": Literal[kind.value], "data": data}
    envelope = create_model(to_pascal(name), id=UUID, timestamp=datetime, **fields)

    def receive(body: envelope) -> None: ...

    router.add_api_route(
        kind.value,
        receive,
        methods=["POST"],
        name=name,
        description=getdoc(write),
        status_code=204,
        response_class=Response,
        response_description="Any 2xx delivers it. After anything else it is sent again.",
    )


for kind, write in WRITERS.items():
    _describe(kind, write)
