"""What requests may hold: their types, their limits, and the spellings that .NET clients use."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, Self, get_args
from uuid import UUID

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_validator,
)
from pydantic.alias_generators import to_pascal

from domain.calendar import EARLIEST, LATEST
from domain.catalog.numbers import BOUND, bounded
from domain.errors import Invalid, NotFound, Refusal
from persistence.listing import as_uuid
from worker.views.base import OperationKind, OperationStatus, SourceType


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("must not hold a NUL character")
    return text


def not_a_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a whole number")
    return value


def _instant(value: object) -> datetime:
    try:
        # An unescaped + in a query string arrives as a space.
        text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", value)  # type: ignore[call-overload]
        instant = datetime.fromisoformat(text.upper())
    except (TypeError, ValueError):
        raise ValueError("must be an ISO 8601 time, like 2026-04-15T12:00:00Z") from None
    return instant if instant.tzinfo else instant.replace(tzinfo=UTC)


def _bound(value: object) -> datetime:
    """.NET leaves a range open with the year 1 or 9999."""
    return min(max(_instant(value), EARLIEST), LATEST.replace(year=9000)).astimezone(UTC)


Instant = Annotated[datetime, BeforeValidator(_instant)]
Bound = Annotated[datetime, BeforeValidator(_bound)]
Text = Annotated[str, Field(max_length=200), AfterValidator(_storable)]
RequiredText = Annotated[str, Field(pattern=r"\S", max_length=200), AfterValidator(_storable)]
LongText = Annotated[str, Field(max_length=4000), AfterValidator(_storable)]
After = Annotated[str | None, Field(description="`start`, or the cursor from the last answer.")]
Quantity = Annotated[Decimal, WithJsonSchema({"type": "number"})]


def added_later(default: Any = None, **rules: Any) -> Any:
    """For a field that a released body lacked.

    Unused, it stays out of the request's fingerprint, so a stored idempotency key still matches.
    """
    return Field(default, exclude_if=lambda value: value == default, **rules)


@cache
def _names_of(model: type[BaseModel]) -> dict[str, str | None]:
    return {str(field.alias).lower(): field.alias for field in model.model_fields.values()}


@cache
def _numbers_of(model: type[BaseModel]) -> set[str]:
    def is_number(kind: object) -> bool:
        return kind in (int, Decimal) or any(map(is_number, get_args(kind)))

    return {name for name, field in model.model_fields.items() if is_number(field.annotation)}


class Input(BaseModel):
    model_config = ConfigDict(alias_generator=to_pascal)

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, given: Any) -> Any:
        """A null counts as absent, and an unknown name is passed over."""
        if not isinstance(given, dict):
            return given
        names = _names_of(cls)
        known = ((names.get(name.lower()), value) for name, value in given.items())
        return {name: value for name, value in known if name and value is not None}

    @field_validator("*", mode="before")
    @classmethod
    def _bounded_number(cls, given: object, info: ValidationInfo) -> object:
        """Text counts as a number only where one is asked for: elsewhere it may be an id."""
        is_number = isinstance(given, int | Decimal) or info.field_name in _numbers_of(cls)
        return bounded(given) if is_number else given


class Paging(Input):
    page: int = Field(1, ge=1, le=1_000_000)
    page_size: int = Field(50, ge=1, le=1000)
    after: After = None

    @model_validator(mode="after")
    def _one_way_to_page(self) -> Self:
        if self.after and self.page != 1:
            raise ValueError("send After or Page, not both")
        return self

    def filters(self) -> dict[str, Any]:
        return {name: value for name, value in self if name not in Paging.model_fields}


class InCatalog(Input):
    model_id: Text | None = None
    plan_id: Text | None = None
    search: Text | None = None
    owner_id: Text | None = added_later()


class OperationFilters(InCatalog):
    entitlement_id: Text | None = None
    status: OperationStatus | None = None
    operation_kind: OperationKind | None = None
    due_from_utc: Bound | None = None
    due_to_utc: Bound | None = None
    failure_code: Text | None = None


class OperationQuery(OperationFilters, Paging):
    pass


class Exact(Input):
    """Where passing over a name or a blank filter could charge somebody by mistake."""

    @model_validator(mode="before")
    @classmethod
    def _nothing_passed_over(cls, given: object) -> object:
        known = {str(field.alias).lower() for field in cls.model_fields.values()}
        for name, value in given.items() if isinstance(given, dict) else ():
            if name.lower() not in known and value is not None:
                raise ValueError(f"{name[:80]!r} is not taken here")
            if isinstance(value, str) and not value.strip() and issubclass(cls, OperationFilters):
                raise ValueError(f"{name} is blank; give it a value or leave it out")
        return given


class Keyed(Input):
    idempotency_key: Text | None = None

    def fingerprint(self) -> str:
        """Equal for equal requests, in every release: see `added_later`."""
        return self.model_dump_json()


class Sourced(Keyed):
    source_type: SourceType | None = None
    source_data: LongText | None = None
    external_reference: Text | None = None


class Change(Sourced):
    row_version: UUID | None = None


class Renewal(Change):
    starts_at_utc: Instant | None = None


def refusals_of(problems: Sequence[Mapping[str, Any]]) -> list[Refusal]:
    """Pydantic's findings, each under its field's name."""
    refusals: list[Refusal] = []
    for problem in problems[:20]:
        parts = [str(part) for part in problem["loc"] if part not in ("body", "query")]
        field = ".".join(parts) or "Body"
        reason = problem["msg"].removeprefix("Value error, ")
        # Too large a quantity has had a code of its own since before the bound.
        code = "invalid_quantity" if (field, reason) == ("Quantity", BOUND) else "invalid"
        refusals.append(Invalid(code, f"{field}: {reason}.", field))
    return refusals


def known_id(text: str, noun: str) -> UUID:
    found = as_uuid(text)
    if found is None:
        raise NotFound("not_found", f"There is no {noun} {text[:80]!r}.")
    return found
