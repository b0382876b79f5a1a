"""A set of add-ons as people type it, in a flag, a form or a cell: `scan=2 storage`."""

import re
from collections.abc import Iterable

from domain.catalog.terms import MOST_SEATS, AddonTerms
from domain.errors import Invalid

_NONE = "none"
_LONGEST = 4000
_ONE = re.compile(r"([^=]+)(?:=([0-9]{1,9}))?")


def addons_in(text: str | None) -> dict[str, int] | None:
    if text is None:
        return None
    if len(text) > _LONGEST:
        raise Invalid("invalid", f"Addons has more than {_LONGEST} characters.", "Addons")
    if text.strip().lower() == _NONE:
        return {}
    quantities: dict[str, int] = {}
    for word in re.findall(r"[^\s,;]+", text) or [""]:
        found = _ONE.fullmatch(word)
        if not found or found[1] in quantities or int(found[2] or 1) > MOST_SEATS:
            message = (
                f"Addons cannot take {word[:80]!r}. Name each once, with at most {MOST_SEATS:,}, "
                f'like "scan=2 storage", or write {_NONE}.'
            )
            raise Invalid("invalid", message, "Addons")
        quantities[found[1]] = int(found[2] or 1)
    return quantities


def addons_text(addons: Iterable[AddonTerms]) -> str | None:
    return " ".join(f"{addon.key}={addon.quantity}" for addon in addons) or None
