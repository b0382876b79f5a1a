"""The rows of a CSV, TSV or xlsx file, from its header on."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, time
from itertools import chain, islice
from typing import IO

from domain.errors import Invalid
from worker.files.decoding import as_text
from worker.files.rows import HEADER_WITHIN, HiddenRows, IsHeader, NoHeader, Row

__all__ = ["HiddenRows", "NoHeader", "Row", "read_rows"]

_LARGEST_UNPACKED = 1_000_000_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# Scripts write such cells, and openpyxl cannot tell them from empty ones.
_NEVER_CALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>'
)


def read_rows(
    file: IO[bytes],
    is_header: IsHeader,
    encoding: str | None,
    sheet: str | None,
    notice: Callable[[str], None],
    hidden_rows: HiddenRows | None = None,
) -> Iterator[Row]:
    """The first row is the header."""
    magic = file.read(4)
    file.seek(0)
    if magic == _OLD_EXCEL:
        message = "This is an old or password-protected Excel file. Save it as xlsx or CSV."
        raise Invalid("unreadable_file", message)
    if magic == b"PK\x03\x04":
        return _workbook_rows(file, is_header, sheet)
    return _text_rows(as_text(file, encoding, notice), is_header, notice)


def _text_rows(text: IO[str], is_header: IsHeader, notice: Callable[[str], None]) -> Iterator[Row]:
    seen = []
    # Line by line, so that a stray quote in a title cannot swallow the header.
    for number, line in enumerate(islice(text, HEADER_WITHIN), 1):
        for delimiter in ",;\t|":
            with suppress(csv.Error):
                header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                seen.append(header)
                if is_header(header):
                    rows = _noting_short(_records(text, delimiter, number), len(header), notice)
                    return chain([(number, header)], rows)
    raise NoHeader(seen)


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


def _records(text: IO[str], delimiter: str, header_line: int) -> Iterator[Row]:
    # Padding after a closing quote is harmless, but the strict reader would refuse it.
    padding = re.compile(rf'(?<=[^"{delimiter}\s]") +(?=[{delimiter}\r\n]|$)')
    lines = (padding.sub("", line) if '" ' in line else line for line in text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = header_line + 1
    try:
        for cells in reader:
            yield line, cells
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        message = f"Line {line} cannot be read ({error}). Check that its quotes are closed."
        raise Invalid("unreadable_file", message) from None


def _workbook_rows(file: IO[bytes], is_header: IsHeader, wanted: str | None) -> Iterator[Row]:
    from openpyxl import load_workbook  # Slow to import.

    warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which we do not read.
    try:
        _check_archive(zipfile.ZipFile(file))
        tables = {}
        for sheet in load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # Some writers misstate them.
            rows = enumerate(([*map(_cell_text, row)] for row in sheet.values), 1)
            header = next((row for row in islice(rows, HEADER_WITHIN) if is_header(row[1])), None)
            if header:
                tables[sheet.title] = chain([header], rows)
        if not tables:
            raise NoHeader
        if wanted not in tables and (wanted or len(tables) > 1):
            names = ", ".join(map(repr, tables))
            raise Invalid(
                "which_sheet", f"Pick a sheet with --sheet. These have the header: {names}."
            )
        yield from tables[wanted or next(iter(tables))]
    except Invalid:
        raise
    except Exception as error:  # A damaged archive raises almost anything.
        message = f"This is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        raise Invalid("unreadable_file", message) from None


def _check_archive(archive: zipfile.ZipFile) -> None:
    if sum(part.file_size for part in archive.infolist()) > _LARGEST_UNPACKED:
        raise Invalid("file_too_large", "The workbook unpacks to more than 1 GB.")
    for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
        with archive.open(name) as sheet:
            window = b""
            while block := sheet.read(1 << 20):
                window = window[-10_000:] + block  # A cell may straddle two blocks.
                if b"</f>" in window and (cell := _NEVER_CALCULATED.search(window)):
                    fix = "Open the workbook in a spreadsheet program and save it."
                    message = f"The formula in cell {cell[1].decode()} has no stored value. {fix}"
                    raise Invalid("unreadable_file", message)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)
