"""A spreadsheet of entitlements, read into rows that can be imported."""

import re
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from domain.calendar import checked_instant, find_zone
from domain.errors import Invalid
from domain.lifecycle import Grant
from tasks.importing import Arrival, Remark
from worker.files import dates, header
from worker.files.cells import unguarded
from worker.files.dates import DateOrder
from worker.files.decoding import private_copy
from worker.files.header import COLUMNS, REQUIRED
from worker.files.sheets import Row, read_rows

LARGEST_FILE = 200_000_000
_LONGEST_TEXT = 200
_INVISIBLE = " \t\r\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
_SPOILED = re.compile(r"#(N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|#+)|\d([.,]\d+)?[Ee]\+\d+")
_DATE_COLUMNS = ("StartsAt", "NextRenewal")


class EntitlementFile:
    """Rows wait in a temporary database on disk: memory stays flat, and they can be read twice."""

    def __init__(self, spool: sqlite3.Connection, date_order: DateOrder | None) -> None:
        self._spool = spool
        self._date_order = date_order
        self._evidence: Counter[frozenset[DateOrder]] = Counter()
        self.row_count = 0

    def load(self, rows: Iterator[Row], notice: Callable[[str], None]) -> None:
        line, names = next(rows)
        where = header.positions(line, names, notice)
        self._spool.execute(f"CREATE TABLE rows (line, too_wide, {', '.join(COLUMNS)})")
        insert = f"INSERT INTO rows VALUES (?, ?{', ?' * len(COLUMNS)})"
        for line, raw in rows:
            cells = [cell.strip(_INVISIBLE) for cell in raw]
            if not any(cells) or (raw[:1] == names[:1] and header.is_header(cells)):
                continue
            cells += [""] * (len(names) - len(cells))
            row = {name: unguarded(cells[where[name]]) if name in where else "" for name in COLUMNS}
            self._spool.execute(insert, (line, any(cells[len(names) :]), *row.values()))
            self.row_count += 1
            for name in _DATE_COLUMNS:
                self._evidence[frozenset(dates.readings(row[name]))] += 1
        self._spool.execute("CREATE INDEX by_reference ON rows (ExternalReference, line)")

    def __iter__(self) -> Iterator[Arrival | Remark]:
        orders = self._orders()
        first = "SELECT min(line) FROM rows WHERE ExternalReference = r.ExternalReference"
        query = f"SELECT ({first}), * FROM rows AS r ORDER BY rowid"
        for first_line, line, too_wide, *cells in self._spool.execute(query):
            row = dict(zip(COLUMNS, cells, strict=True))
            if too_wide:
                yield Remark(
                    line, "", "more cells than the header; quote text that holds the separator"
                )
                continue
            if first_line != line and row["ExternalReference"]:
                message = f"{row['ExternalReference']!r} is also on line {first_line}"
                yield Remark(line, "ExternalReference", message)
            yield from _read(line, row, orders)

    def _orders(self) -> set[DateOrder]:
        """Those that fit every date. If none does, the file mixes orders, and all stay open."""
        if self._date_order:
            return {self._date_order}
        return set(DateOrder).intersection(*filter(None, self._evidence)) or set(DateOrder)


@contextmanager
def open_entitlements(
    path: Path,
    encoding: str | None,
    sheet: str | None,
    date_order: DateOrder | None,
    notice: Callable[[str], None],
) -> Iterator[EntitlementFile]:
    with private_copy(path, LARGEST_FILE) as file, closing(sqlite3.connect("")) as spool:
        loaded = EntitlementFile(spool, date_order)
        loaded.load(read_rows(file, header.is_header, encoding, sheet, notice), notice)
        yield loaded


def _read(line: int, row: dict[str, str], orders: set[DateOrder]) -> list[Arrival] | list[Remark]:
    problems = {name: problem for name in COLUMNS if (problem := _text_problem(name, row[name]))}
    zone_name = row["TimeZone"].replace(" ", "_") or "UTC"
    zone: tzinfo = UTC
    try:
        zone = find_zone(zone_name)
    except Invalid as refusal:
        problems.setdefault("TimeZone", refusal.message)
    instants: dict[str, datetime] = {}
    only_day = False
    for name in _DATE_COLUMNS:
        if row[name] and name not in problems:
            try:
                local, only_day = dates.parse(row[name], orders, zone)
                instants[name] = checked_instant(local, name)
            except (ValueError, Invalid) as error:
                problems[name] = str(error)
    if problems:
        return [Remark(line, name, problem) for name, problem in problems.items()]
    grant = Grant(
        row["Plan"],
        row["Owner"],
        row["OwnerName"] or None,
        starts_at=instants["StartsAt"],
        time_zone=zone_name,
        external_reference=row["ExternalReference"],
    )
    return [Arrival(line, grant, instants.get("NextRenewal"), only_day)]


def _text_problem(name: str, text: str) -> str | None:
    if not text:
        return "it is empty, but required" if name in REQUIRED else None
    if len(text) > _LONGEST_TEXT:
        return f"it is longer than {_LONGEST_TEXT} characters"
    if "\0" in text or "\ufffd" in text:
        return f"{text!r} holds a damaged character; save the file again as UTF-8"
    if _SPOILED.fullmatch(text):
        return f"{text!r} is what a spreadsheet left of the value; format the column as text"
    return None
