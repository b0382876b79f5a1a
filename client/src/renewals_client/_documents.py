"""Read the API's documents into dataclasses. Names that a dataclass lacks are passed over."""

from dataclasses import MISSING, Field, fields, is_dataclass
from datetime import datetime
from decimal import Decimal
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin

T = TypeVar("T")
Json = dict[str, Any]

# Where our name is not the API's in snake case. A dataclass adds its own in `_names`.
_NAMES = {
    "owner": "Owner.EntityInstanceId",
    "plan": "EntitlementPlanId",
    "subscription_id": "EntitlementId",
    "operation_id": "RenewalOperationId",
}


def api_name(model: type, name: str) -> str:
    pascal = name.title().replace("_", "") + ("Utc" if name.endswith(("_at", "_until")) else "")
    names: dict[str, str] = _NAMES | getattr(model, "_names", {})
    return names.get(name, pascal)


def read(model: type[T], document: Json, **given: Any) -> T:
    wanted: tuple[Field[Any], ...] = fields(model)  # type: ignore[arg-type]
    for field in wanted:
        if field.name in given:
            continue
        value: Any = document
        for step in api_name(model, field.name).split("."):
            value = (value or {}).get(step)
        is_required = field.default is MISSING and field.default_factory is MISSING
        if value is not None or is_required:
            given[field.name] = _converted(field.type, value)
    return model(**given)


def _converted(kind: Any, value: Any) -> Any:
    if value is None:
        return None
    if isinstance(kind, UnionType):
        return _converted(get_args(kind)[0], value)
    if (sequence := get_origin(kind)) in (list, tuple):
        return sequence(_converted(get_args(kind)[0], each) for each in value)
    if get_origin(kind) is dict:
        return {key: _converted(get_args(kind)[1], each) for key, each in value.items()}
    if isinstance(kind, type) and is_dataclass(kind):
        return read(kind, value)
    if kind is datetime:
        return datetime.fromisoformat(value)
    return Decimal(str(value)) if kind is Decimal else value
