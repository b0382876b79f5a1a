"""The table in a workbook, as a spreadsheet program shows it."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import takewhile
from typing import IO

from openpyxl.utils.cell import get_column_letter

from domain.errors import Invalid
from worker.files.cell_formats import Shown, as_cell_text
from worker.files.rows import HEADER_WITHIN, HiddenRows, IsHeader, NoHeader, Row
from worker.files.xlsx import Merge, SheetRow, Workbook

_YEAR_LAST = re.compile(r"\s*(\d\d?)[-/.](\d\d?)[-/.](?:\d{4}|\d\d)(?:,?\s+\d\d?:.*|\s*)")


def workbook_rows(
    file: IO[bytes],
    is_header: IsHeader,
    sheet: str | None,
    notice: Callable[[str], None],
    hidden_rows: HiddenRows | None,
) -> Iterator[Row]:
    try:
        book = Workbook(file)
        title, header = _find_table(book, is_header, sheet)
        yield header.line, _texts(header.cells)
        body = (row for row in book.rows(title) if row.line > header.line)
        merges = [merge for merge in book.merges(title) if merge.top > header.line]
        named = {column for column, name in header.cells.items() if as_cell_text(name).strip()}
        rows = _unmerged(_without_notes(body, named, notice), merges, named)
        dates = _DateEvidence()
        for row in _chosen(rows, hidden_rows, notice):
            if row.never_calculated:
                cell = _address(row.never_calculated[0], row.line)
                fix = "Open the workbook in a spreadsheet program and save it."
                message = f"The formula in cell {cell} has no stored value. {fix}"
                raise Invalid("unreadable_file", message)
            dates.add(row)
            yield row.line, _texts(row.cells)
        dates.refuse_half_converted()
    except Invalid:
        raise
    except Exception as error:  # A damaged archive raises almost anything.
        message = f"This is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        raise Invalid("unreadable_file", message) from None


def _find_table(book: Workbook, is_header: IsHeader, wanted: str | None) -> tuple[str, SheetRow]:
    headers = {}
    likeliest: list[str] = []
    for title in book.sheets:
        for row in takewhile(lambda row: row.line <= HEADER_WITHIN, book.rows(title)):
            cells = _texts(row.cells)
            if is_header(cells):
                headers[title] = row
                break
            if wanted == title or wanted not in book.sheets:
                likeliest = NoHeader([likeliest, cells]).columns
    if not headers:
        raise NoHeader([likeliest])
    if wanted not in headers and (wanted or len(headers) > 1):
        names = ", ".join(map(repr, headers))
        raise Invalid("which_sheet", f"Pick a sheet with --sheet. These have the header: {names}.")
    title = wanted or next(iter(headers))
    return title, headers[title]


def _texts(cells: dict[int, Shown]) -> list[str]:
    texts = [""] * max(cells, default=0)
    for column, shown in cells.items():
        texts[column - 1] = as_cell_text(shown)
    return texts


def _without_notes(
    rows: Iterator[SheetRow], named: set[int], notice: Callable[[str], None]
) -> Iterator[SheetRow]:
    first, count = "", 0
    for row in rows:
        for column in sorted(row.cells.keys() - named):
            if as_cell_text(row.cells.pop(column)).strip():
                first, count = first or _address(column, row.line), count + 1
        row.never_calculated = [column for column in row.never_calculated if column in named]
        if row.never_calculated or any(str(shown).strip() for shown in row.cells.values()):
            yield row
    if count:
        notice(f"Cells under no header are not read: {count:,}, first {first}.")


def _unmerged(rows: Iterator[SheetRow], merges: list[Merge], named: set[int]) -> Iterator[SheetRow]:
    """Only the first cell of a merged range stores the value that all of them show."""
    waiting = sorted(merges, key=lambda merge: merge.top, reverse=True)
    covered: dict[int, tuple[int, Shown]] = {}  # The last line and the value, by column.
    for row in rows:
        while waiting and waiting[-1].top <= row.line:
            merge = waiting.pop()
            shown = row.cells.get(merge.left, "") if merge.top == row.line else ""
            for column in named:
                if merge.left <= column <= merge.right:
                    covered[column] = merge.bottom, shown
        if covered:
            covered = {column: each for column, each in covered.items() if each[0] >= row.line}
            row.cells.update((column, shown) for column, (_, shown) in covered.items())
        yield row


def _chosen(
    rows: Iterator[SheetRow], hidden_rows: HiddenRows | None, notice: Callable[[str], None]
) -> Iterator[SheetRow]:
    first, count = 0, 0
    for row in rows:
        if row.hidden:
            first, count = first or row.line, count + 1
        if not row.hidden or hidden_rows == "include":
            yield row
    found = f"Rows that are hidden or filtered out: {count:,}, first on line {first}."
    if count and hidden_rows is None:
        fix = "Choose with --hidden-rows skip or --hidden-rows include."
        raise Invalid("hidden_rows", f"{found} {fix}")
    if count:
        notice(f"{found} They were {'read' if hidden_rows == 'include' else 'left out'}.")


class _DateEvidence:
    """A month-first spreadsheet that opens a day-first file turns 03/04 into 4 March, and leaves
    13/04 as text. So does a day-first one with a month-first file."""

    def __init__(self) -> None:
        self._left_as_text: dict[int, str] = {}  # The first such cell, by column.
        self._could_be_swapped: dict[int, str] = {}
        self._has_day_past_12: set[int] = set()

    def add(self, row: SheetRow) -> None:
        for column, shown in row.cells.items():
            if isinstance(shown, datetime):
                if shown.day > 12:
                    self._has_day_past_12.add(column)
                elif shown.day != shown.month and column not in self._could_be_swapped:
                    self._could_be_swapped[column] = _address(column, row.line)
            elif column not in self._left_as_text and (text := _YEAR_LAST.fullmatch(shown)):
                smaller, larger = sorted(map(int, text.groups()))
                if 1 <= smaller <= 12 < larger <= 31:
                    self._left_as_text[column] = f"{_address(column, row.line)} ({shown!r})"

    def refuse_half_converted(self) -> None:
        for column, date_cell in self._could_be_swapped.items():
            text_cell = self._left_as_text.get(column)
            if column not in self._has_day_past_12:
                text_cell = text_cell or next(iter(self._left_as_text.values()), None)
            if text_cell:
                raise Invalid(
                    "half_converted_dates",
                    f"Cell {date_cell} is a date, but {text_cell} is text: a spreadsheet has "
                    "probably swapped some days and months. Use the original CSV file, or check "
                    "the dates and write them all like 2026-03-31.",
                )


def _address(column: int, line: int) -> str:
    return f"{get_column_letter(column)}{line}"
