"""The rows of a CSV, TSV or xlsx file, from its header on."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import IO

from domain.errors import Invalid
from worker.files.decoding import as_text
from worker.files.rows import (
    HEADER_WITHIN,
    MOST_COLUMNS,
    HiddenRows,
    IsHeader,
    NoHeader,
    Row,
    too_many_columns,
)

__all__ = ["HiddenRows", "NoHeader", "Row", "read_rows"]

_LONGEST_ROW = 1_000_000
_OTHER_TEXT_FORMATS = {
    "JSON": re.compile(r'\s*(\{\s*("[^"\n]*"\s*:|\})|\[\s*[\[{"\]])'),
    "HTML": re.compile(r"\s*<(!doctype html|html|head|body|meta|table)\b", re.IGNORECASE),
    "XML": re.compile(r"\s*<\?xml"),
    "RTF": re.compile(r"\{\\rtf"),
}


def read_rows(
    file: IO[bytes],
    is_header: IsHeader,
    encoding: str | None,
    sheet: str | None,
    notice: Callable[[str], None],
    hidden_rows: HiddenRows | None = None,
) -> Iterator[Row]:
    """The first row is the header. A refusal can come after the last, so read all, then act."""
    magic = file.read(4)
    file.seek(0)
    if magic in (b"PK\x03\x04", b"PK\x05\x06"):
        from worker.files.workbook import workbook_rows  # openpyxl is slow to import.

        return workbook_rows(file, is_header, sheet, notice, hidden_rows)
    text = as_text(file, encoding, notice)
    start = text.read(1000)
    text.seek(0)
    for name, opening in _OTHER_TEXT_FORMATS.items():
        if opening.match(start):
            raise Invalid("unreadable_file", f"This is {name}. Save it as CSV or .xlsx.")
    return _text_rows(_lines(text), is_header, notice)


def _lines(text: IO[str]) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(_LONGEST_ROW + 1), ""), 1):
        if len(line) > _LONGEST_ROW:
            raise _too_long(number)
        yield line


def _too_long(line: int) -> Invalid:
    message = f"Line {line} is longer than the limit of {_LONGEST_ROW:,} characters."
    return Invalid("file_too_large", message)


def _text_rows(
    lines: Iterator[str], is_header: IsHeader, notice: Callable[[str], None]
) -> Iterator[Row]:
    top = [*islice(lines, HEADER_WITHIN + 20)]  # The header itself may span some lines.
    likeliest: list[str] = []
    # From each line anew, so that a stray quote in a title cannot swallow the header.
    for index in range(min(len(top), HEADER_WITHIN)):
        for delimiter in ",;\t|":
            header, height = _first_record(top[index:], delimiter)
            if len(header) > MOST_COLUMNS:
                raise too_many_columns(index + 1)
            if is_header(header):
                end = index + height
                if any("\n" in cell and cell.count(delimiter) > 2 for cell in header):
                    notice(f"Lines {index + 1} to {end} were read as the header. Check its quotes.")
                records = _records(chain(top[end:], lines), delimiter, end)
                return chain([(index + 1, header)], _noting_short(records, len(header), notice))
            likeliest = NoHeader([likeliest, header]).columns
    raise NoHeader([likeliest])


def _first_record(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """Its cells, and how many lines it takes. One whose quotes never close takes one."""
    with suppress(csv.Error):
        unpadded = _unpadded(lines, delimiter)
        reader = csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=True)
        return next(reader), reader.line_num
    with suppress(csv.Error):
        return next(csv.reader(lines[:1], delimiter=delimiter, skipinitialspace=True)), 1
    return [], 1


def _noting_short(rows: Iterator[Row], width: int, notice: Callable[[str], None]) -> Iterator[Row]:
    """People leave out empty cells at the end, but so does a file that was cut off."""
    first, count = 0, 0
    for line, cells in rows:
        if len(cells) < width and "".join(cells).strip():
            first, count = first or line, count + 1
        yield line, cells
    if count:
        where = f"{count:,}, first on line {first}"
        notice(f"Rows shorter than the header: {where}. The rest was read as empty.")


def _unpadded(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Padding after a closing quote is harmless, but the strict reader would refuse it."""
    padding = re.compile(rf'(?<=[^"{delimiter}\s]") +(?=[{delimiter}\r\n]|$)')
    return (padding.sub("", line) if '" ' in line else line for line in lines)


def _records(lines: Iterator[str], delimiter: str, header_end: int) -> Iterator[Row]:
    line, size = header_end + 1, 0

    def measured() -> Iterator[str]:
        """With quoted line breaks, short lines can add up to an endless row."""
        nonlocal size
        for each in _unpadded(lines, delimiter):
            if (size := size + len(each)) > _LONGEST_ROW:
                raise _too_long(line)
            yield each

    reader = csv.reader(measured(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if len(cells) > MOST_COLUMNS:
                raise too_many_columns(line)
            yield line, cells
            line, size = header_end + reader.line_num + 1, 0
    except csv.Error as error:
        message = f"Line {line} cannot be read ({error}). Check that its quotes are closed."
        raise Invalid("unreadable_file", message) from None
