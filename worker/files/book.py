"""A spreadsheet of the payments that billing took."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, TypeVar
from uuid import UUID

from domain.calendar import checked_instant
from domain.catalog.currencies import padded
from domain.catalog.terms import Money
from domain.errors import Invalid
from domain.model.book import Payment
from domain.model.states import BillKind
from worker.files import dates
from worker.files.book_columns import (
    END,
    REQUIRED,
    START,
    Columns,
    Outcome,
    is_from_metadata,
    outcome,
)
from worker.files.cells import INVISIBLE, unguarded
from worker.files.dates import DateOrder
from worker.files.decoding import private_copy
from worker.files.sheets import HiddenRows, NoHeader, Row, read_rows

T = TypeVar("T")

_OUR_MARKS = ("EntitlementId", START, END)
# Any other word says nothing: a book may have a Kind column of its own.
_KINDS = {kind.value: kind for kind in BillKind}
_LARGEST_FILE = 1_000_000_000
_LONGEST_REFERENCE = 200
_IGNORED_IN_AMOUNTS = re.compile(r"[\s'\u2019$€£¥]")
_AMOUNT = re.compile(
    r"(?P<whole>\d{1,18} | [1-9]\d{0,2} (?P<group>[.,]) (?:\d{2,3}(?P=group)){0,4} \d{3})"
    r"(?: (?!(?P=group)) [.,] (?P<fraction>\d{1,9}) )?",
    re.VERBOSE | re.ASCII,
)
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class BookFile:
    """Rows wait on disk, since the whole file decides which of day and month comes first."""

    def __init__(
        self, spool: IO[str], rows: Iterator[Row], columns: Columns, date_order: DateOrder | None
    ) -> None:
        self._spool = spool
        self.row_count = 0
        self.left_out: Counter[str] = Counter()  # Rows that are no payment of ours, by the reason.
        line, names = next(rows)
        where = columns.positions(line, names)
        self._lists_other_payments = is_from_metadata(names[where["EntitlementId"]])
        fitting = set(DateOrder)
        for line, raw in rows:
            cells = [cell.strip(INVISIBLE) for cell in raw]
            if not any(cells) or (raw[:1] == names[:1] and columns.is_header(cells)):
                continue
            cells += [""] * (len(names) - len(cells))
            row = {name: unguarded(cells[position]) for name, position in where.items()}
            spool.write(json.dumps((line, any(cells[len(names) :]), row)) + "\n")
            self.row_count += 1
            for name in (START, END):
                fitting.intersection_update(dates.readings(row[name]) or DateOrder)
        self._orders = {date_order} if date_order else fitting or set(DateOrder)

    def payments(
        self, report: Callable[[str], None], unpaid: Callable[[Payment], None]
    ) -> Iterator[Payment]:
        """Reports every bad row, then raises if there was one. A failed try goes to `unpaid`."""
        self._spool.seek(0)
        bad_rows = 0
        for line, too_wide, row in map(json.loads, self._spool):
            try:
                if too_wide:
                    fix = "quote text that holds the separator"
                    raise ValueError(f"line {line}: more cells than the header; {fix}")
                if self._lists_other_payments and not any(row[name] for name in _OUR_MARKS):
                    self.left_out["without our metadata"] += 1
                elif (result := _outcome(line, row)) is Outcome.UNPAID:
                    self.left_out["not paid"] += 1
                    with suppress(ValueError):  # Such a row need not be whole.
                        unpaid(self._payment(line, row))
                else:
                    yield _with_refund(self._payment(line, row), result, line, row)
            except ValueError as error:
                bad_rows += 1
                report(str(error))
        if bad_rows:
            raise Invalid("invalid_file", f"Nothing was compared. Bad rows: {bad_rows:,}.")

    def _payment(self, line: int, row: dict[str, str]) -> Payment:
        def cell(name: str, read: Callable[[str], T]) -> T:
            return _cell(line, row, name, read)

        entitlement_id, currency = cell("EntitlementId", _id), cell("Currency", _currency)
        starts_at, ends_at = cell(START, self._instant), cell(END, self._instant)
        kind = _KINDS.get(row.get("Kind", "").casefold())
        # A pack starts and ends on one date, and so does an upgrade on a period's last day.
        if ends_at < starts_at or (ends_at == starts_at and kind in (None, BillKind.RENEWAL)):
            hint = ", unless Kind is pack" if ends_at == starts_at and kind is None else ""
            raise ValueError(f"line {line}, column {END}: it must lie after the start{hint}")
        total = Money(cell("Amount", lambda text: _amount(text, currency)), currency)
        precision = min(_precision(row[START]), _precision(row[END]))
        reference = cell("Reference", _reference)
        return Payment(entitlement_id, starts_at, ends_at, total, reference, line, precision, kind)

    def _instant(self, text: str) -> datetime:
        return checked_instant(dates.parse(text, self._orders, UTC)[0], "It")


@contextmanager
def open_book(
    path: Path,
    columns: Columns,
    encoding: str | None,
    sheet: str | None,
    date_order: DateOrder | None,
    notice: Callable[[str], None],
    hidden_rows: HiddenRows | None = None,
) -> Iterator[BookFile]:
    with private_copy(path, _LARGEST_FILE) as file, TemporaryFile("w+", encoding="ascii") as spool:
        try:
            rows = read_rows(file, columns.is_header, encoding, sheet, notice, hidden_rows)
            book = BookFile(spool, rows, columns, date_order)
        except NoHeader as refusal:  # Its message names the columns of an import.
            message = f"No header was found. It needs the columns {', '.join(REQUIRED)}."
            fix = "Name yours with --column OURS=THEIRS."
            raise Invalid(refusal.code, f"{message} {fix}") from None
        yield book


def _cell(line: int, row: dict[str, str], name: str, read: Callable[[str], T]) -> T:
    try:
        if name in REQUIRED and not row[name]:
            raise ValueError("it is empty, but required")
        return read(row.get(name, ""))
    except (ValueError, Invalid) as error:
        raise ValueError(f"line {line}, column {name}: {error}") from None


def _outcome(line: int, row: dict[str, str]) -> Outcome:
    if row.get("Captured", "").casefold() in ("false", "f", "no", "0"):
        return Outcome.UNPAID
    return _cell(line, row, "Status", outcome) if "Status" in row else Outcome.PAID


def _with_refund(payment: Payment, result: Outcome, line: int, row: dict[str, str]) -> Payment:
    def refunded(text: str) -> Decimal:
        if re.search("[1-9]", text):
            return _amount(text.removeprefix("-"), payment.total.currency)
        if result is Outcome.PARTLY_REFUNDED or not (text in ("", "-") or "0" in text):
            raise ValueError("it must say how much went back, like 12.50")
        return payment.total.amount if result is Outcome.REFUNDED else Decimal(0)

    return replace(payment, refunded=_cell(line, row, "AmountRefunded", refunded))


def _id(text: str) -> UUID:
    try:
        return UUID(text)
    except ValueError:
        raise ValueError(f"{text!r} is not the id of a subscription") from None


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Za-z]{3}", text):
        raise ValueError(f"{text!r} is not a currency code; write it like EUR")
    return text.upper()


def _amount(text: str, currency: str) -> Decimal:
    bare = _IGNORED_IN_AMOUNTS.sub("", text).upper().removeprefix(currency).removesuffix(currency)
    if _COULD_BE_THOUSANDS.fullmatch(bare):
        places = len(str(padded(Decimal(1), currency)).partition(".")[2])
        if places == 0 or (places == 2 and "," in bare):
            bare = re.sub("[.,]", "", bare)
        elif places == 2 or "," in bare:
            raise ValueError(f"{text!r} could be thousands or a fraction; write it like 1234.50")
    match = _AMOUNT.fullmatch(bare)
    amount = match and Decimal(f"{re.sub('[.,]', '', match['whole'])}.{match['fraction'] or ''}")
    if not amount:
        raise ValueError(f"{text!r} is not an amount above zero; write it like 1234.50")
    return padded(amount, currency)


def _reference(text: str) -> str | None:
    if "\0" in text:
        raise ValueError("it holds a NUL character, which cannot be stored")
    if len(text) > _LONGEST_REFERENCE:
        raise ValueError(f"it must be text of at most {_LONGEST_REFERENCE} characters")
    return text or None


def _precision(text: str) -> timedelta:
    if instant := dates.unix_time(text):
        return timedelta(milliseconds=2) if instant.microsecond else timedelta(seconds=1)
    clock = re.search(r":\d\d(:\d\d([.,]\d)?)?", text)
    if clock is None:
        return timedelta(days=1)
    if clock[2]:
        return timedelta(milliseconds=2)  # A workbook rounds to one, up or down.
    return timedelta(seconds=1) if clock[1] else timedelta(minutes=1)
