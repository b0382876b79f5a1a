"""Parts of the bodies that we send. Their types also describe them in the OpenAPI document."""

import json
from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field, with_config
from typing_extensions import TypedDict

from domain.catalog.terms import Money, Terms
from domain.model.records import Charge
from domain.pricing.lines import Line, LineKind, Lines
from domain.pricing.purchases import lines_of

Int32 = Annotated[int, Field(json_schema_extra={"format": "int32"})]
Int64 = Annotated[int, Field(json_schema_extra={"format": "int64"})]
Total = Annotated[str, Field(description="A decimal, for all seats.", examples=["29.00"])]
Currency = Annotated[str, Field(examples=["EUR"])]


@with_config(alias_generator=None)  # Or a view that holds it would respell the names.
class Entity(TypedDict):
    """Something that the host application owns, such as a customer."""

    EntityDefinitionId: str | None
    EntityDisplayName: str | None
    EntityInstanceId: str | None
    DisplayName: str | None


@with_config(alias_generator=None)
class BillLine(TypedDict):
    """A part of an amount. Later releases may add kinds."""

    Kind: Annotated[str, Field(examples=list(LineKind))]
    Key: Annotated[str | None, Field(description="In the catalog, such as the plan's.")]
    Description: str
    Quantity: Int32
    Amount: Annotated[str, Field(description="A decimal of either sign, for the whole quantity.")]


BillLines = Annotated[list[BillLine], Field(description="`Amount` is their exact sum.")]


def line_documents(lines: Lines) -> list[BillLine]:
    return [
        {
            "Kind": line.kind.value,
            "Key": line.key,
            "Description": line.description,
            "Quantity": line.quantity,
            "Amount": f"{line.amount:f}",
        }
        for line in lines
    ]


def sent_lines(charge: Charge) -> Lines:
    """As its body has them. One that an earlier release worded reads as one line."""
    body = json.loads(charge.body)
    lines = tuple(
        Line(
            LineKind(each["Kind"]),
            each["Key"],
            each["Description"],
            each["Quantity"],
            Decimal(each["Amount"]),
        )
        for each in body.get("Lines", ())
    )
    terms = Terms(charge.plan_key, body.get("Seats", 1))
    return lines_of(terms, Money(charge.amount, charge.currency), lines)


def owner_document(row: Any) -> Entity:
    """Of an entitlement, or of a list's row that has its columns."""
    return {
        "EntityDefinitionId": row.owner_type,
        "EntityDisplayName": row.owner_type_name,
        "EntityInstanceId": row.owner_id,
        "DisplayName": row.owner_name,
    }
