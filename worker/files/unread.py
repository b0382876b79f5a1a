"""Whether a cell that is not read contradicts the bill that its row would get."""

import re
from collections import Counter
from datetime import date

from domain.commands.import_row import LEFT_OUT, Standing
from worker.files import dates, values
from worker.files.header import Layout
from worker.files.shapes import simplified, words_of

_LONGEST_STATUS = 25
_LONGEST_DATE = 40
_GONE = re.compile(
    "cancell?ed|churned|terminated|expired|paused|suspended|onhold|pastdue|nonrenewing"
)
_NOT_CHARGED = re.compile("sendinvoice|sandbox|testmode|complimentary|comped|refunded|chargeback")
_OF_SOMETHING_ELSE = re.compile(
    r"\b(card|e ?mail|newsletter|marketing|order|ticket|previous|shipping|tax|vat)\b"
)
_TRUE_IS_NO_BILL = re.compile(
    r"\b(test\w*|sandbox|demo|refund\w*|complimentary|comp|comped|free|gift\w*|waived|disputed)\b"
)
_FALSE_IS_NO_BILL = re.compile(r"^(is )?(live ?mode|live|paying|billable|subscribed)$")
_WHY_THEY_LEFT = re.compile(r"(cancel|churn|terminat|leav|exit)\w* ?(reason|note|comment)|for leav")
_LEAVING_DAY = re.compile(
    r"\b(last (day|access day)|final|exit\w*|quit|gone|depart\w*|fail\w*|refund\w*|cancel\w*)\b"
)
_ORDINARY_DAY = re.compile(
    "creat|updat|modif|chang|edit|birth|dob|log|seen|visit|sign|join|regist|verif|confirm|"
    "start|since|first|last|previous|contact|consent|sync|import|export|note|comment|card|mail"
)
_RESTATES_A_DATE = re.compile(r"\b(paid|next ?invoice\w*|anchor)\b")
_TWO_DIGITS = re.compile(r"\d\d")
# Not zero, and too short for a tax number. Stripe's tax rates have ids like txr_1.
_FIGURE = re.compile(r"(?=.*[1-9])\D{0,4}\d{1,6}([.,]\d+){0,2}\D{0,4}|.*txr_.*|true|yes", re.I)
_PRICE = re.compile(r"\D{0,4}\d[\d.,]*\D{0,4}")


class UnreadColumns:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._words = [words_of(name) for name in layout.names]
        # What a column's name tells is worked out once, not for each row.
        self._why_they_left = self._named(_WHY_THEY_LEFT)
        self._of_something_else = self._named(_OF_SOMETHING_ELSE)
        explained = self._named(_ORDINARY_DAY) | self._named(_RESTATES_A_DATE)
        self._explained = explained - self._named(_LEAVING_DAY)
        self._fallbacks = [(ours, at) for ours, at in layout.read.items() if len(at) > 1]
        self._passed_over: set[int] = set()
        self._deciding: dict[int, tuple[int, str]] = {}
        self._late_days: dict[int, tuple[int, str]] = {}
        self._blanks: Counter[int] = Counter()

    def note(self, line: int, cells: list[str], row: dict[str, str], standing: Standing) -> None:
        for ours, positions in self._fallbacks:
            for position in [at for at in positions if cells[at]][1:]:
                self._passed_over.add(position)
                is_price = ours == "Plan" and self._words[position] == "price"
                if is_price and "Amount" not in row and _PRICE.fullmatch(cells[position]):
                    self._deciding.setdefault(position, (line, cells[position]))
        if standing in LEFT_OUT or not self._layout.unread:
            return
        renews = standing in (Standing.ACTIVE, Standing.TRIAL) and not self._is_leaving(row)
        for position in self._layout.unread:
            if not (cell := cells[position]):
                self._blanks[position] += 1
            elif position in self._deciding:
                continue
            elif self._decides(position, cell, row) or (renews and self._objects(position, cell)):
                self._deciding[position] = (line, cell)
            elif renews and position not in self._late_days and self._is_late(position, cell, row):
                self._late_days[position] = (line, cell)

    def names(self) -> list[str]:
        positions = sorted({*self._layout.unread, *self._passed_over})
        return [self._layout.names[at] for at in positions if self._layout.names[at]]

    def deciding(self) -> list[tuple[str, int, str]]:
        """Each column's name, with the first line and cell that speak against a bill."""
        # A day that only some customers have is likely the day on which they left.
        leaving = {
            at: found
            for at, found in self._late_days.items()
            if self._blanks[at] or _LEAVING_DAY.search(self._words[at])
        }
        found = sorted((leaving | self._deciding).items())
        return [(self._layout.names[at], line, cell) for at, (line, cell) in found]

    def _named(self, pattern: re.Pattern[str]) -> set[int]:
        return {at for at in self._layout.unread if pattern.search(self._words[at])}

    def _is_leaving(self, row: dict[str, str]) -> bool:
        if row.get("CancelledAt", "") not in ("", "0") or row.get("EndsAt", "") not in ("", "0"):
            return True
        return values.truth(row.get("CancelAtPeriodEnd", "")) is (not self._layout.true_renews)

    def _decides(self, position: int, cell: str, row: dict[str, str]) -> bool:
        may_be_the_status = "Status" not in row and len(cell) <= _LONGEST_STATUS
        if may_be_the_status and values.standing(cell) not in (None, Standing.ACTIVE):
            return True
        if position not in self._layout.decisive:
            return position in self._layout.figures and bool(_FIGURE.fullmatch(cell[:60]))
        words, truth = self._words[position], values.truth(cell)
        if truth is False and (position in self._layout.harmless_if_false or "trial" in words):
            return False
        if truth and words == "never expires":
            return False
        if _RESTATES_A_DATE.search(words):
            known = _days(row.get("NextRenewal", "")) | _days(row["StartsAt"])
            return not any(abs((day - other).days) <= 1 for day in _days(cell) for other in known)
        return True

    def _objects(self, position: int, cell: str) -> bool:
        words = self._words[position]
        if position in self._why_they_left:
            return True
        if len(cell) > _LONGEST_STATUS or position in self._of_something_else:
            return False
        if (truth := values.truth(cell)) is not None:
            return bool((_TRUE_IS_NO_BILL if truth else _FALSE_IS_NO_BILL).search(words))
        if values.COUNTED_PAYMENTS.fullmatch(cell):
            return not values.is_endless(cell)
        word = simplified(cell)
        if word in ("test", "manual", "invoice"):
            return bool(re.search(r"\b(mode|env\w*|collection)\b", words))
        return bool(_GONE.fullmatch(word) or _NOT_CHARGED.fullmatch(word))

    def _is_late(self, position: int, cell: str, row: dict[str, str]) -> bool:
        """Whether it is a day after the start, under a name that does not explain it."""
        words = self._words[position]
        if position in self._explained or not _TWO_DIGITS.search(cell):
            return False
        if cell.isdigit() and not words.endswith((" at", " on", "date")):
            return False  # A phone number would pass for a Unix time.
        days = _days(cell)
        return bool(days) and max(days) > min(_days(row["StartsAt"]), default=date.max)


def _days(cell: str) -> set[date]:
    return set(dates.readings(cell).values()) if 0 < len(cell) <= _LONGEST_DATE else set()
