"""Write to a terminal or a pipe. Users' text is never markup or an escape sequence."""

import re
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

from rich.cells import cell_len, chop_cells, set_cell_size
from rich.console import Console
from rich.progress import Progress

from domain.calendar import utc_text

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
_errors = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

Column = list[str]  # Its heading, then its cells.
_GAP = "  "
_INDENT = "    "
_ID = re.compile(r"[0-9a-f]{8}-[0-9a-f-]{27}")


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(map(_visible, text))


def say(text: str = "", style: str | None = None) -> None:
    console.print(printable(text), style=style)


def warn(text: str, style: str = "yellow") -> None:
    _errors.print(printable(text), style=style)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Nothing is cut, so an id can be copied. In a pipe, a row is one line however long."""
    columns = [[_cell(value) for value in column] for column in zip(header, *rows, strict=True)]
    bands = _fitted(columns, console.width) if sys.stdout.isatty() else [columns]
    for number, row in enumerate(zip(*map(_aligned, bands), strict=True)):
        first, *further = row
        _print_line(first, "", None if number else "bold")
        for line in further:
            _print_line(line, _INDENT, "dim" if number else "bold dim")


def page_footer(noun: str, shown: int, total: int, page: int, page_size: int) -> None:
    more = f" --page {page + 1} has more." if page * page_size < total else ""
    say(f"{shown:,} of {total:,}.{more}" if total else f"No {noun} matches.", "dim")


def facts(pairs: dict[str, object]) -> None:
    """Those that have a value."""
    width = max(map(len, pairs))
    for name, value in pairs.items():
        if value is not None:
            console.print(f"{name:<{width}}  {_cell(value)}")


def progress() -> Progress:
    return Progress(
        console=_errors, transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )


def _fitted(columns: list[Column], width: int) -> list[list[Column]]:
    """Share the columns out among the lines of a row. Ids give way first, to the last line."""
    if _width(columns) <= width:
        return [columns]
    bands: list[list[Column]] = [[]]
    for column in sorted(columns, key=_holds_ids):
        room = width if len(bands) == 1 else width - len(_INDENT)
        if bands[-1] and _width([*bands[-1], column]) > room:
            bands.append([])
        bands[-1].append(column)
    return bands


def _holds_ids(column: Column) -> bool:
    return all(_ID.match(text) for text in column[1:])


def _width(columns: list[Column]) -> int:
    return sum(max(map(cell_len, column)) for column in columns) + len(_GAP) * (len(columns) - 1)


def _aligned(columns: list[Column]) -> list[str]:
    widths = [_width([column]) for column in columns]
    lines = zip(*columns, strict=True)
    return [_GAP.join(map(set_cell_size, line, widths)).rstrip() for line in lines]


def _print_line(line: str, indent: str, style: str | None) -> None:
    """One value alone can be wider than the terminal."""
    parts = chop_cells(line, max(console.width - len(indent), 2)) if sys.stdout.isatty() else [line]
    for part in parts:
        console.print(indent + part, style=style)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return utc_text(value.replace(microsecond=0))
    return "-" if value is None else printable(str(value))


def _visible(character: str) -> str:
    return character if character.isprintable() else repr(character)[1:-1]
