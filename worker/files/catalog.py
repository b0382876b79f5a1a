"""Read a catalog, and say which key is wrong and how to mend it."""

import re
import tomllib
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from domain.catalog.numbers import BOUND
from domain.catalog.plans import Addon, Catalog, Discount, Limit, Model, Pack, Plan, Policy, Price
from domain.errors import Invalid
from worker.files.decoding import as_text, private_copy

_LARGEST = 5_000_000
_DEEPEST = 20
_LONGEST_WORD = 1_000
_MOST_MARKS = 500_000
# A text or a comment. One that is never closed matches too, so that nothing is scanned twice.
_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'{3}(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_TOO_MANY_DOTS = re.compile(rf"\.(?:[\w \t-]++\.){{{_DEEPEST - 1}}}")
_TOO_LONG_A_WORD = re.compile(rf"(?<!\w)\w{{{_LONGEST_WORD + 1}}}")
_SECTIONS: dict[object, type[BaseModel]] = {
    "policies": Policy,
    "models": Model,
    "plans": Plan,
    "limits": Limit,
    "addons": Addon,
    "packs": Pack,
    "discounts": Discount,
}
_FIXES = {
    "missing": "this key is required; add it",
    "model_type": "this must be a table, like [section.name] or { key = value }",
    "dict_type": "this must be a table, like [section.name]",
    "tuple_type": 'this must be a list, like ["P1D", "P2D"]',
    "bool_type": "write true or false, without quotes",
    "int_type": "write a whole number, without quotes",
    "decimal_parsing": 'write a number with a decimal point and nothing else, like "29.00"',
}


def read_catalog(
    path: Path, encoding: str | None = None, notice: Callable[[str], None] = lambda _: None
) -> Catalog:
    with private_copy(path, _LARGEST) as file:
        text = as_text(file, encoding, notice).read().replace("\r\n", "\n").replace("\r", "\n")
    _check_limits(path, text)
    try:
        catalog = Catalog.model_validate(tomllib.loads(text, parse_float=Decimal))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        curly = " Use straight quotes, not curly ones." if {"\u201c", "\u201d"} & set(text) else ""
        raise Invalid("invalid_catalog", f"{path} is not valid TOML: {error}.{curly}") from None
    except InvalidOperation:
        raise Invalid("invalid_catalog", f"{path}: {BOUND}.") from None
    except ValidationError as error:
        raise Invalid("invalid_catalog", "\n".join(map(_explain, error.errors()))) from None
    if catalog == Catalog():
        raise Invalid("invalid_catalog", f"{path} has no [policies.*], [models.*] or [plans.*].")
    return catalog


def _check_limits(path: Path, text: str) -> None:
    """The parser's time and memory grow with the square of a key's depth."""
    bare = _TEXT.sub(lambda found: "x" + "\n" * found[0].count("\n"), text)
    for pattern, what in (
        (_TOO_MANY_DOTS, f"a key has more parts than the limit of {_DEEPEST}"),
        (_TOO_LONG_A_WORD, f"a number or key is past the limit of {_LONGEST_WORD:,} characters"),
    ):
        if found := pattern.search(bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise Invalid("invalid_catalog", f"{path}, line {line}: {what}.")
    if sum(map(bare.count, ".=[,")) > _MOST_MARKS:
        message = f"{path} has more keys, tables and values than the limit of {_MOST_MARKS:,}."
        raise Invalid("invalid_catalog", message)


def _table_of(key: tuple[object, ...]) -> type[BaseModel]:
    """Sections and names take turns in a key's path, and only a price has no name."""
    if len(key) == 1:
        return Catalog
    return _SECTIONS[key[-3]] if len(key) % 2 else Price


def _explain(problem: ErrorDetails) -> str:
    where = problem["loc"]
    fix = _FIXES.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    if problem["type"] == "tuple_type" and where[0] == "discounts":
        fix = 'this must be a list, like ["pro"]'
    if problem["type"] == "extra_forbidden":
        known = list(_table_of(where).model_fields)
        close = get_close_matches(str(where[-1]).lower(), known, n=1)
        fix = f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(known)}"
        fix = f"unknown key; {fix}"
    return f"{'.'.join(str(part) for part in where if part != '[key]')}: {fix}"
