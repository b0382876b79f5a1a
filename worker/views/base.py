"""What all documents share: PascalCase names, and enums as numbers."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field
from pydantic.alias_generators import to_pascal
from pydantic_core import core_schema

from domain.model import states
from domain.model.documents import Entity
from domain.model.documents import Int32 as Int32
from domain.model.documents import Int64 as Int64
from persistence.listing import AnyRow

T = TypeVar("T")
NUMBERED = "Numbered"  # Keeps an enum's schema as numbers apart from its schema as text.


class Numbered:
    """Writes a member as its position. Reads that, or its name in any letter case."""

    def __init__(self, values: type[StrEnum]) -> None:
        self._name, self._members = values.__name__, list(values)
        self._meanings = ", ".join(f"{n} {member}" for n, member in enumerate(self._members))
        self._by_spelling = {
            spelling: member
            for number, member in enumerate(self._members)
            for spelling in (str(number), member.lower())
        }

    def read(self, value: object) -> StrEnum:
        if member := self._by_spelling.get(str(value).lower()):
            return member
        raise ValueError(f"must be one of {self._meanings}")

    def __get_pydantic_core_schema__(self, *_: Any) -> core_schema.CoreSchema:
        write = core_schema.plain_serializer_function_ser_schema(
            self._members.index, when_used="json"
        )
        # With a `ref`, OpenAPI has one named schema, so a generated client has one type for it.
        return core_schema.no_info_plain_validator_function(
            self.read,
            serialization=write,
            ref=f"{NUMBERED}{self._name}",
            metadata={"pydantic_js_functions": [self._json_schema]},
        )

    def _json_schema(self, *_: Any) -> dict[str, Any]:
        numbers = list(range(len(self._members)))
        return {
            "type": "integer",
            "format": "int32",
            "enum": numbers,
            "x-enum-varnames": [member.value for member in self._members],
            "description": self._meanings,
        }


OperationStatus = Annotated[states.OperationStatus, Numbered(states.OperationStatus)]
OperationKind = Annotated[states.OperationKind, Numbered(states.OperationKind)]
SourceType = Annotated[states.SourceType, Numbered(states.SourceType)]
LedgerOperation = Annotated[states.LedgerOperation, Numbered(states.LedgerOperation)]
PeriodKind = Annotated[states.PeriodKind, Numbered(states.PeriodKind)]
EntitlementStatus = Annotated[states.EntitlementStatus, Numbered(states.EntitlementStatus)]
EffectiveState = Annotated[states.EffectiveState, Numbered(states.EffectiveState)]
UserType = Annotated[states.UserType, Numbered(states.UserType)]
Double = Annotated[float, Field(json_schema_extra={"format": "double"})]


class View(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_pascal,
        validate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
    )


class Page(View, Generic[T]):
    items: Sequence[T]
    total_count: Int32
    page: Int32
    page_size: Int32
    next: str | None = Field(
        default_factory=str,
        exclude_if=lambda cursor: (
            cursor == ""
        ),  # An order with no cursor. Null would say "no more".
        description="Send it as `After` for the next page. Null on the last.",
    )


class Money(View):
    amount: Double
    currency: str


def _in_pascal_case(stored: dict[str, object]) -> dict[str, object]:
    return {to_pascal(name): value for name, value in stored.items()}


class Resource(View):
    id: str
    resource_role_id: str | None
    resource_role_display_name: str | None
    resource: Annotated[Entity, BeforeValidator(_in_pascal_case)]
    sort_order: Int32


class InCatalog(View):
    entitlement_plan_id: str
    entitlement_plan_display_name: str
    entitlement_model_id: str
    entitlement_model_display_name: str


def in_catalog(row: AnyRow) -> dict[str, Any]:
    return {
        "entitlement_plan_id": row.plan_key,
        "entitlement_plan_display_name": row.plan_name,
        "entitlement_model_id": row.model_key,
        "entitlement_model_display_name": row.model_name,
    }
