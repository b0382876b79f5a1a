"""The filled cells of an xlsx file, streamed in flat memory.

openpyxl's streaming reader tells neither hidden rows nor merged cells, and pads every row out to
its last styled cell. Its ordinary mode makes an object of every merged cell, so that no limit on a
file's size bounds its memory. So only its knowledge of dates and formats is used.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from domain.errors import Invalid
from worker.files.cell_formats import Shown, shown_date, shown_number, unescaped
from worker.files.rows import MOST_COLUMNS, too_many_columns

_MB = 1_000_000
_LARGEST_UNPACKED = 1_000 * _MB
_LARGEST_SHARED_TEXT = 200 * _MB
_LARGEST_OTHER_PART = 30 * _MB
_TIGHTEST_PACKING = 100  # Real sheets shrink 10 to 30 times.
_MOST_PARTS = 10_000
_MOST_MERGES = 500_000
_LONGEST_CELL = 131_072
_LONGEST_ROW = _MB
_DEEPEST = 100
_BLOCK = 1 << 16
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_TRUE = ("1", "true")

# A tag as it closes: its name, its parent's name, its attributes and its text.
_Element = tuple[str, str, dict[str, str], str]


class Merge(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


@dataclass(slots=True)
class SheetRow:
    """Columns count from 1."""

    line: int = 0
    hidden: bool = False
    cells: dict[int, Shown] = field(default_factory=dict)
    never_calculated: list[int] = field(default_factory=list)


class Workbook:
    def __init__(self, file: IO[bytes]) -> None:
        self._archive = _opened(file)
        main = next(path for kind, path in self._links("").values() if kind == "officeDocument")
        links = self._links(main)
        self.sheets: dict[str, str] = {}  # The part of the archive, by title.
        self._epoch = WINDOWS_EPOCH
        for tag, _, attributes, _ in self._elements(main):
            if tag == "workbookPr" and attributes.get("date1904") in _TRUE:
                self._epoch = MAC_EPOCH
            elif tag == "sheet":
                link = next((to for key, to in attributes.items() if key.endswith(":id")), "")
                if link in links and links[link][0] == "worksheet":
                    self.sheets[attributes["name"]] = links[link][1]
        present = set(self._archive.namelist())
        parts = {kind: path for kind, path in links.values() if path in present}
        self._formats = self._number_formats(parts["styles"]) if "styles" in parts else {}
        self._texts = [*self._shared(parts["sharedStrings"])] if "sharedStrings" in parts else []

    def rows(self, title: str) -> Iterator[SheetRow]:
        row, line, column, size = SheetRow(), 0, 0, 0
        value, has_formula = "", False
        for tag, parent, attributes, text in self._elements(self.sheets[title], _LARGEST_UNPACKED):
            if tag == "v" or (tag == "t" and parent != "rPh"):  # rPh is a guide to pronunciation.
                value += text
                if (size := size + len(text)) > _LONGEST_ROW:
                    raise _too_large(f"a row of more than {_LONGEST_ROW:,} characters")
            elif tag == "c":
                letters = attributes.get("r", "").rstrip("0123456789")
                column = column_index_from_string(letters) if letters else column + 1
                if column > MOST_COLUMNS:
                    raise too_many_columns(line + 1)
                if value:
                    row.cells[column] = self._shown(value, attributes)
                elif has_formula and attributes.get("t") != "str":
                    row.never_calculated.append(column)
                value, has_formula = "", False
            elif tag == "f" and parent == "c":
                has_formula = True
            elif tag == "row" and parent == "sheetData":
                row.line = line = int(float(attributes.get("r", line + 1)))
                row.hidden = attributes.get("hidden") in _TRUE or not float(attributes.get("ht", 1))
                if row.cells or row.never_calculated:
                    yield row
                row, column, size = SheetRow(), 0, 0

    def merges(self, title: str) -> set[Merge]:
        """They are listed after the rows, and a search finds them much sooner than a parser."""
        found: set[bytes] = set()
        window = b""
        with self._archive.open(self.sheets[title]) as part:
            while block := part.read(_BLOCK):
                window = window[-100:] + block  # A tag may straddle two blocks.
                if b"mergeCell" in window:
                    found.update(_MERGE.findall(window))
                if len(found) > _MOST_MERGES:
                    raise _too_large(f"more than {_MOST_MERGES:,} merged ranges")
        return {Merge._make(range_boundaries(cells.decode())) for cells in found}

    def _shown(self, value: str, attributes: dict[str, str]) -> Shown:
        match attributes.get("t", "n"):
            case "s":
                return self._texts[int(value)]
            case "n":
                number_format = self._formats.get(int(attributes.get("s") or 0), "General")
                return shown_number(value, number_format, self._epoch)
            case "d":
                return shown_date(value)
            case "b":
                return "TRUE" if value in _TRUE else "FALSE"
        return unescaped(value)

    def _links(self, source: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `source` refers to, by id."""
        folder, name = posixpath.split(source)
        listing = posixpath.join(folder, "_rels", f"{name}.rels")
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for tag, _, link, _ in self._elements(listing)
            if tag == "Relationship"
        }

    def _number_formats(self, path: str) -> dict[int, str]:
        """By the number of the cell's style."""
        codes, styles = dict(BUILTIN_FORMATS), []
        for tag, parent, attributes, _ in self._elements(path):
            if (parent, tag) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:255]
            elif (parent, tag) == ("cellXfs", "xf"):
                styles.append(int(attributes.get("numFmtId", 0)))
        return {style: codes[code] for style, code in enumerate(styles) if code in codes}

    def _shared(self, path: str) -> Iterator[str]:
        whole = ""
        for tag, parent, _, text in self._elements(path, _LARGEST_SHARED_TEXT):
            if tag == "t" and parent != "rPh":
                whole = _within_a_cell(whole + text)
            elif tag == "si":
                yield unescaped(whole)
                whole = ""

    def _elements(self, path: str, largest: int = _LARGEST_OTHER_PART) -> Iterator[_Element]:
        if self._archive.getinfo(path).file_size > largest:
            raise _too_large(f"a part, {path}, of more than {largest // _MB} MB")
        with self._archive.open(path) as part:
            yield from _parsed(part)


def _parsed(part: IO[bytes]) -> Iterator[_Element]:
    closed: list[_Element] = []
    opened: list[tuple[str, dict[str, str]]] = [("", {})]
    text = ""

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal text
        text = ""
        opened.append((name.rpartition(":")[2], attributes))

    def characters(more: str) -> None:
        nonlocal text
        text += more

    def end(_: str) -> None:
        name, attributes = opened.pop()
        closed.append((name, opened[-1][0], attributes, text))

    def refuse_doctype(*_: object) -> None:
        raise ValueError("it declares a document type")  # Its entities could expand without end.

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = characters, refuse_doctype
    while block := part.read(_BLOCK):
        parser.Parse(block)
        _within_a_cell(text)
        if len(opened) > _DEEPEST or part.tell() - parser.CurrentByteIndex > 4 * _MB:
            raise ValueError("a tag never ends")
        yield from closed
        closed.clear()
    parser.Parse(b"", True)
    yield from closed


def _within_a_cell(text: str) -> str:
    if len(text) > _LONGEST_CELL:
        raise _too_large(f"a cell of more than {_LONGEST_CELL:,} characters")
    return text


def _opened(file: IO[bytes]) -> zipfile.ZipFile:
    # Counted first, since opening the archive holds its whole directory in memory.
    entries = sum(block.count(b"PK\x01\x02") for block in iter(lambda: file.read(_BLOCK), b""))
    if entries > _MOST_PARTS:
        raise _too_large(f"more than {_MOST_PARTS:,} parts")
    archive = zipfile.ZipFile(file)
    if other := _other_format(archive.namelist()):
        raise Invalid("unreadable_file", other)
    parts = archive.infolist()
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts):
        raise ValueError("it is packed in a way that no spreadsheet uses")
    if sum(part.file_size for part in parts) > _LARGEST_UNPACKED:
        raise Invalid("file_too_large", "The workbook unpacks to more than 1 GB.")
    tight = (part for part in parts if part.file_size > _TIGHTEST_PACKING * part.compress_size)
    if sum(part.file_size for part in tight) > 10 * _MB:
        message = f"The workbook unpacks to more than {_TIGHTEST_PACKING} times its size."
        raise Invalid("file_too_large", f"{message} Save it as CSV.")
    return archive


def _other_format(names: list[str]) -> str | None:
    if "content.xml" in names:
        return "This is an OpenDocument file (.ods). Save it as .xlsx or CSV."
    if "xl/workbook.bin" in names:
        return "This is a binary Excel file (.xlsb). Save it as .xlsx or CSV."
    if "Index/Document.iwa" in names:
        return "This is an Apple Numbers file. Export it as .xlsx or CSV."
    if "word/document.xml" in names:
        return "This is a Word document. Save its table as .xlsx or CSV."
    if "_rels/.rels" not in names:
        return "This is a zip archive. Unpack it, and give the CSV or .xlsx file inside."
    return None


def _too_large(what: str) -> Invalid:
    return Invalid("file_too_large", f"The workbook has {what}, which is the limit.")
