"""A spreadsheet of entitlements, read into rows that can be imported."""

import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path

from domain.commands.import_row import LEFT_OUT, Standing
from domain.errors import Invalid
from tasks.importing.rows import Arrival, LeftOut, Remark, Stop
from worker.files import dates, header, values
from worker.files.cells import INVISIBLE, meant
from worker.files.dates import DateOrder
from worker.files.decoding import private_copy
from worker.files.header import Layout, Mapping
from worker.files.line_items import line_items
from worker.files.meaning import DATE_COLUMNS, PLAIN_INSTANT, RowReader
from worker.files.rows import HiddenRows, NoHeader, Row
from worker.files.shapes import REQUIRED, simplified
from worker.files.sheets import read_rows
from worker.files.unread import UnreadColumns

LARGEST_FILE = 200_000_000
_MOST_UNKNOWN_STATUSES = 20
_NO_BILL = (*LEFT_OUT, Standing.LEAVING)
_ROWS_THAT_SHOW_THE_SYSTEM = 20
_NULLS = frozenset(("NULL", "\\N", "0000-00-00", "0000-00-00 00:00:00"))


class EntitlementFile:
    """Rows wait in a temporary database on disk: memory stays flat, and they can be read twice."""

    def __init__(
        self,
        spool: sqlite3.Connection,
        layout: Layout,
        mapping: Mapping,
        date_order: DateOrder | None,
    ) -> None:
        self._spool, self._layout, self._mapping = spool, layout, mapping
        self._date_order = date_order
        self._header = [simplified(name) for name in layout.names]
        self._evidence: set[frozenset[DateOrder]] = set()
        self._unread = UnreadColumns(layout)
        self._flags_seen: dict[bool | None, int] = {}  # With the first line of each.
        self._required = {at for name in REQUIRED for at in layout.read[name]}
        self._unknown_statuses: dict[str, int] = {}
        self._unmatched = {"--plan": set(mapping.plans), "--status": set(mapping.statuses)}
        self.row_count = 0

    def load(self, rows: Iterator[Row], notice: Callable[[str], None]) -> None:
        names, read = self._layout.names, self._layout.read
        self._spool.execute(f"CREATE TABLE rows (line, too_wide, {', '.join(read)})")
        insert = f"INSERT INTO rows VALUES (?, ?{', ?' * len(read)})"
        for line, raw in rows:
            cells = [cell.strip(INVISIBLE) for cell in raw]
            cells += [""] * (len(names) - len(cells))
            if not any(cells) or self._repeats_the_header(line, cells):
                continue
            if not _NULLS.isdisjoint(cells):
                cells = ["" if self._is_null(at, it) else it for at, it in enumerate(cells)]
            row = {name: _first_filled(cells, positions) for name, positions in read.items()}
            self._match_flags(row)
            self._translate(row)
            self._note(line, cells, row)
            row["ExternalReference"] = _comparable(row["ExternalReference"])
            self._spool.execute(insert, (line, any(cells[len(names) :]), *row.values()))
            self.row_count += 1
        self._refuse_what_is_not_understood()
        if self._layout.system:
            notice(f"Read as an export from {self._layout.system}.")
        if unread := self._unread.names():
            notice(f"Columns that are not read: {', '.join(unread)}.")
        if (flag := self._layout.flag_name) and simplified(flag) != "cancelatperiodend":
            renews, ends = ("true", "false") if self._layout.true_renews else ("false", "true")
            notice(f"The column {flag} is read as: {renews} renews, and {ends} gets no more bills.")
        for name in self._layout.repeated:
            notice(f"The column {name} is there twice. To have one read, rename the other.")
        for option, unmatched in self._unmatched.items():
            for theirs in sorted(unmatched):
                notice(f"warning: {option} names {theirs!r}, which no row has.")
        self._spool.execute("CREATE INDEX by_reference ON rows (ExternalReference, line)")

    def __iter__(self) -> Iterator[Arrival | LeftOut | Remark]:
        reader = RowReader(self._layout, self._mapping, self._orders())
        first = "SELECT min(line) FROM rows WHERE ExternalReference = r.ExternalReference"
        query = f"SELECT ({first}), * FROM rows AS r ORDER BY rowid"
        for first_line, line, too_wide, *cells in self._spool.execute(query):
            row = dict(zip(self._layout.read, cells, strict=True))
            if too_wide:
                yield Remark(
                    line, "", "more cells than the header; quote text that holds the separator"
                )
                continue
            if first_line != line and row["ExternalReference"]:
                message = f"{row['ExternalReference']!r} is also on line {first_line}"
                yield Remark(line, "ExternalReference", message)
            yield from reader.read(line, row)

    def _repeats_the_header(self, line: int, cells: list[str]) -> bool:
        """As in files that were joined. Under another header, cells would mean other things."""
        starts_like_a_date = cells[self._layout.read["StartsAt"][0]][:1].isdigit()
        if starts_like_a_date or not self._mapping.is_header(cells):
            return False
        if [simplified(cell) for cell in cells[: len(self._header)]] != self._header:
            message = (
                f"Line {line} is a second header, with other columns or another order. "
                "Import each part as a file of its own."
            )
            raise Invalid("bad_header", message)
        return True

    def _is_null(self, position: int, cell: str) -> bool:
        """A required cell stays, to be refused. Zeros as NextRenewal say that none is to come."""
        if cell not in _NULLS or position in self._required:
            return False
        return cell[0] != "0" or position not in self._layout.read.get("NextRenewal", ())

    def _match_flags(self, row: dict[str, str]) -> None:
        if statuses := self._unmatched["--status"]:
            statuses.discard(meant(row.get("Status", ""))[0].casefold())
        if plans := self._unmatched["--plan"]:
            products = [
                it for item in line_items(row["Plan"]) for it in (item.product_id, item.name)
            ]
            names = {meant(name)[0].casefold() for name in (row["Plan"], *products)}
            plans -= names | {it for it in plans if it.rpartition("/")[0].strip() in names}

    def _translate(self, row: dict[str, str]) -> None:
        if self._mapping.statuses and "Status" in row:
            theirs = meant(row["Status"])[0].casefold()
            row["Status"] = self._mapping.statuses.get(theirs, row["Status"])
        if row.get("CancelAtPeriodEnd") == "":
            row["CancelAtPeriodEnd"] = self._mapping.empty_flag or ""

    def _note(self, line: int, cells: list[str], row: dict[str, str]) -> None:
        """Gather what only the whole file can tell."""
        for name in DATE_COLUMNS:
            if (text := row.get(name)) and not PLAIN_INSTANT.fullmatch(text):
                self._evidence.add(frozenset(dates.readings(meant(text)[0])))
        status = meant(row.get("Status", ""))[0]
        if values.standing(status) is None and len(self._unknown_statuses) < _MOST_UNKNOWN_STATUSES:
            self._unknown_statuses.setdefault(status[:60], line)
        # Of an unknown word, assume the least until the user has said what it means.
        standing = values.standing(status) or Standing.ENDED
        self._unread.note(line, cells, row, standing)
        if "CancelAtPeriodEnd" in row and (row["CancelAtPeriodEnd"] or standing not in _NO_BILL):
            flag = row["CancelAtPeriodEnd"]
            self._flags_seen.setdefault(values.truth(flag) is not False if flag else None, line)

    def _refuse_what_is_not_understood(self) -> None:
        if deciding := self._unread.deciding():
            raise header.unread_but_decisive(deciding, self._layout)
        if self._unknown_statuses:
            raise header.unknown_statuses(self._unknown_statuses)
        seen = self._flags_seen
        if self._layout.true_renews and None in seen and False not in seen:
            message = (
                f"The column {self._layout.flag_name} is empty on line {seen[None]}, and never "
                "false. Pass --empty-flag false if such a customer has left, or --empty-flag true "
                "if they renew. Nothing was imported."
            )
            raise Stop("unclear_flag", message, (("--empty-flag", "CHOICE"),))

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
    mapping: Mapping,
    hidden_rows: HiddenRows | None,
    most_rows: int | None,
) -> Iterator[EntitlementFile]:
    with private_copy(path, LARGEST_FILE) as file, closing(sqlite3.connect("")) as spool:
        try:
            rows = read_rows(file, mapping.is_header, encoding, sheet, notice, hidden_rows)
            line, names = next(rows)
        except NoHeader as refusal:
            if not refusal.columns:
                raise
            raise header.no_header(refusal.columns, mapping) from None
        first = list(islice(rows, _ROWS_THAT_SHOW_THE_SYSTEM))
        layout = header.layout(line, names, mapping, [cells for _, cells in first])
        loaded = EntitlementFile(spool, layout, mapping, date_order)
        loaded.load(islice(chain(first, rows), most_rows), notice)
        yield loaded


def _first_filled(cells: list[str], positions: list[int]) -> str:
    for position in positions:
        if cells[position]:
            return cells[position]
    return ""


def _comparable(reference: str) -> str:
    """So that ="7" and 7 are found to be the same."""
    return meant(reference)[0] if reference.startswith('="') else reference
