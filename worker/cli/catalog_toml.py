"""Write a catalog as the TOML that `renewals catalog apply` reads."""

import re
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal

from pydantic import BaseModel

from domain.catalog.differences import value_text
from domain.catalog.plans import Catalog, Price


def as_toml(catalog: Catalog) -> str:
    """Every key is written, also one that has its default."""
    return "\n\n".join(_tables(catalog, ()))


def _tables(section: BaseModel, path: tuple[str, ...]) -> Iterator[str]:
    nested = {name: value for name, value in section if _holds_tables(value)}
    lines = [
        f"{name} = {_value(value)}"
        for name, value in section
        if value is not None and name not in nested
    ]
    if lines:
        yield "\n".join([f"[{'.'.join(map(_key, path))}]", *lines])
    for name, tables in nested.items():
        for key in sorted(tables):
            yield from _tables(tables[key], (*path, name, key))


def _holds_tables(value: object) -> bool:
    return isinstance(value, dict) and all(isinstance(each, BaseModel) for each in value.values())


def _value(value: object) -> str:
    match value:
        case Price():
            return f"{{ amount = {_value(value.amount)}, currency = {_value(value.currency)} }}"
        case dict():
            pairs = (f"{_key(key)} = {_value(each)}" for key, each in value.items())
            return f"{{ {', '.join(pairs)} }}"
        case tuple():
            return f"[{', '.join(map(_value, value))}]"
        case Decimal() | timedelta():
            return _quoted(value_text(value))
        case str():
            return _quoted(value)
        case _:
            return value_text(value)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _quoted(key)


def _quoted(text: str) -> str:
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    visible = (each if each.isprintable() else f"\\U{ord(each):08X}" for each in escaped)
    return f'"{"".join(visible)}"'
