"""Parts of the bodies that we send. Their types also describe them in the OpenAPI document."""

from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from domain.model.records import Entitlement

Int32 = Annotated[int, Field(json_schema_extra={"format": "int32"})]
Int64 = Annotated[int, Field(json_schema_extra={"format": "int64"})]
Total = Annotated[str, Field(description="A decimal, for all seats.", examples=["29.00"])]
Currency = Annotated[str, Field(examples=["EUR"])]


class Entity(TypedDict):
    """Something that the host application owns, such as a customer."""

    EntityDefinitionId: str | None
    EntityDisplayName: str | None
    EntityInstanceId: str | None
    DisplayName: str | None


def owner_document(entitlement: Entitlement) -> Entity:
    return {
        "EntityDefinitionId": entitlement.owner_type,
        "EntityDisplayName": entitlement.owner_type_name,
        "EntityInstanceId": entitlement.owner_id,
        "DisplayName": entitlement.owner_name,
    }
