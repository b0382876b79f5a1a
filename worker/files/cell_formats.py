"""What a workbook shows for a value that it stores."""

import re
from datetime import datetime, time
from functools import lru_cache

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel, from_ISO8601

Shown = str | datetime

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_FORMAT_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|.')
_ID_PREFIX = re.compile(r"[A-Za-z][-_]0")
_shows_date = lru_cache(maxsize=1024)(is_date_format)


def as_cell_text(shown: Shown) -> str:
    if isinstance(shown, str):
        return shown
    return shown.date().isoformat() if shown.time() == time() else shown.isoformat()


def unescaped(text: str) -> str:
    """A workbook stores a carriage return as _x000D_."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def shown_date(iso_text: str) -> Shown:
    value = from_ISO8601(iso_text)
    return value if isinstance(value, datetime) else str(value)


def shown_number(stored: str, number_format: str, epoch: datetime) -> Shown:
    """An amount keeps the digits that its format rounds away."""
    number = int(stored) if stored.lstrip("-").isdigit() else float(stored)
    if _shows_date(number_format):
        try:
            value = from_excel(number, epoch)
        except (OverflowError, ValueError):
            return "#VALUE!"
        return value if isinstance(value, datetime) else str(value)
    # A spreadsheet shows 15 digits; the rest is the noise of binary fractions.
    text = str(number) if isinstance(number, int) else f"{number:.15g}"
    if text.isdigit() and (pattern := _id_pattern(number_format)):
        return _filled(pattern, text)
    return text


@lru_cache(maxsize=1024)
def _id_pattern(number_format: str) -> tuple[str, ...]:
    """The tokens of a format like 00000 or "SUB-"0. Empty for the format of an amount."""
    tokens: list[str] = _FORMAT_TOKEN.findall(number_format)
    if ";" in tokens:  # The rest is for negative numbers.
        tokens = tokens[: tokens.index(";")]
    if "0" not in tokens or {".", ",", "%", "E", "?"} & set(tokens):
        return ()
    is_id = tokens.count("0") > 1 or _ID_PREFIX.search("".join(map(_literal, tokens)))
    return tuple(tokens) if is_id else ()


def _filled(pattern: tuple[str, ...], digits: str) -> str:
    places = [index for index, token in enumerate(pattern) if token in ("0", "#")]
    shown, left = [*map(_literal, pattern)], [*digits]
    for place in reversed(places):
        shown[place] = left.pop() if left else pattern[place].replace("#", "")
    shown[places[0]] = "".join(left) + shown[places[0]]
    return "".join(shown)


def _literal(token: str) -> str:
    if len(token) == 1:
        return token
    return {'"': token[1:-1], "\\": token[1:]}.get(token[0], "")
