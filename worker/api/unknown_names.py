"""Names in a request that no field takes. They are passed over, and the caller is told."""

from collections.abc import Iterator
from functools import cache
from typing import get_args

from pydantic import BaseModel


def unknown_names(model: type[BaseModel] | None, given: object, path: str = "") -> Iterator[str]:
    if isinstance(given, list):
        for number, item in enumerate(given):
            yield from unknown_names(model, item, f"{path}{number}.")
    elif isinstance(given, dict):
        known = _nested_models(model) if model else {}
        for name, value in given.items():
            if name.lower() not in known:
                if value is not None:
                    yield f"{path}{name[:80]}".encode(errors="replace").decode()
            elif nested := known[name.lower()]:
                yield from unknown_names(nested, value, f"{path}{name}.")


def model_in(annotation: object) -> type[BaseModel] | None:
    """Through `list`, `Annotated` and `| None`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(model_in, get_args(annotation))), None)


@cache
def _nested_models(model: type[BaseModel]) -> dict[str, type[BaseModel] | None]:
    lenient: type[BaseModel] = getattr(model, "also_takes", model)
    fields = (model.model_fields | lenient.model_fields).values()
    return {str(field.alias).lower(): model_in(field.annotation) for field in fields}
