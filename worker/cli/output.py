"""Write to a terminal or a pipe. Users' text is never markup or an escape sequence."""

import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress

from domain.calendar import utc_text

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
_errors = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(map(_visible, text))


def say(text: str = "", style: str | None = None) -> None:
    console.print(printable(text), style=style)


def warn(text: str, style: str = "yellow") -> None:
    _errors.print(printable(text), style=style)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Never cut or wrapped, so that an id can be copied and a line can be searched."""
    lines = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for number, line in enumerate(lines):
        cells = (
            text + " " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)
        )
        console.print("  ".join(cells).rstrip(), style=None if number else "bold")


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


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return utc_text(value.replace(microsecond=0))
    return "-" if value is None else printable(str(value))


def _visible(character: str) -> str:
    return character if character.isprintable() else repr(character)[1:-1]
