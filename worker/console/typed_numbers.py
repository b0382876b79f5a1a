"""Amounts and quantities as people type them: 10,50 and 1,250.00 and 1.250,00."""

import re

from domain.errors import Invalid

_FIELDS = ("Amount", "AmountPaid", "Quantity")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+")
_GROUPING_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


def with_plain_numbers(fields: dict[str, str]) -> dict[str, str]:
    return fields | {name: _plain(name, fields[name]) for name in _FIELDS if name in fields}


def _plain(name: str, text: str) -> str:
    whole, fraction = text.replace(",", ""), text.replace(".", "").replace(",", ".")
    if _AMBIGUOUS.fullmatch(text):
        small = fraction.rstrip("0").rstrip(".")
        message = f"{name}: {text} can mean {whole} or {small}. Type the one that you mean."
        raise Invalid("invalid", message, name)
    if _DECIMAL_COMMA.fullmatch(text):
        return fraction
    return whole if _GROUPING_COMMAS.fullmatch(text) else text
