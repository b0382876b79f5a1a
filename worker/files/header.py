"""Find our columns in a header, however it is spelled or ordered."""

from collections.abc import Callable
from difflib import get_close_matches

from domain.errors import Invalid

COLUMNS = ("ExternalReference", "Plan", "Owner", "OwnerName", "StartsAt", "NextRenewal", "TimeZone")
REQUIRED = ("ExternalReference", "Plan", "Owner", "StartsAt")


def _simplified(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


_KNOWN = {_simplified(name): name for name in COLUMNS}


def is_header(cells: list[str]) -> bool:
    return len({_simplified(cell) for cell in cells} & _KNOWN.keys()) >= 3


def positions(line: int, header: list[str], notice: Callable[[str], None]) -> dict[str, int]:
    found: dict[str, int] = {}
    others = {}
    for position, cell in enumerate(header):
        name = _KNOWN.get(_simplified(cell))
        if name in found:
            raise Invalid("bad_header", f"Line {line}: the column {name} is there twice.")
        if name:
            found[name] = position
        elif cell.strip():
            others[_simplified(cell)] = cell.strip()
    for simple, name in _KNOWN.items():
        if name in found:
            continue
        # Ignoring a misspelled NextRenewal or TimeZone would move every renewal.
        close = get_close_matches(simple, others, n=1, cutoff=0.75)
        close += [
            other for other in others if simple in other or (other in simple and len(other) > 3)
        ]
        if close:
            fix = (
                f"If {others[close[0]]!r} is meant, rename it; if not, add an empty {name} column."
            )
            raise Invalid("bad_header", f"Line {line}: there is no column {name}. {fix}")
        if name in REQUIRED:
            raise Invalid("bad_header", f"Line {line}: the column {name} is missing.")
    if others:
        notice(f"Columns that are not read: {', '.join(others.values())}.")
    return found
