"""What an import says: its mistakes, the command to run after a stop, and its rows in words."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from domain.catalog.currencies import padded
from domain.errors import Invalid
from tasks.importing.first_bills import FirstBills
from tasks.importing.rows import OURS, THEIRS, Flags, Remark, Stop
from worker.files.shapes import REQUIRED

_MOST_REHEARSALS = 8
_MOST_LISTED = 20
_CHOICES = {
    "--date-order": "ORDER",
    "--encoding": "NAME",
    "--sheet": "NAME",
    "--hidden-rows": "CHOICE",
}
_BLANKS = {OURS, THEIRS, *_CHOICES.values()}
_STAND_INS = {"--date-order": "dmy", "--hidden-rows": "include", "--empty-flag": "true"}
_REPEATABLE = ("--column", "--plan", "--status", "--ignore-column")
_CATALOG_NAMES = ("Plan", "Addons", "Discount", "Currency")
_VALUE = re.compile(r"""'[^']*'|"[^"]*"|\d+""")


class BadRows(Stop):
    """Rows that differ only in a value have one mistake, which is said once."""

    def __init__(self) -> None:
        super().__init__("invalid_file", "", ())
        self._first: dict[object, list[Remark]] = {}
        self._counts: Counter[object] = Counter()

    def add(self, error: Remark) -> None:
        flags = error.flags or _choices_named(error.message)
        if len(self.flags) < _MOST_LISTED:
            self.flags = tuple(dict.fromkeys((*self.flags, *flags)))
        kind = error.column, flags or self._gist(error)
        self._counts[kind] += 1
        if self._counts[kind] <= _MOST_LISTED:
            self._first.setdefault(kind, []).append(error)

    def _gist(self, error: Remark) -> str:
        """Each name that the catalog lacks needs a fix of its own, so the first few stay apart."""
        has_room = len(self._first) < _MOST_LISTED or (error.column, error.message) in self._first
        if error.column in _CATALOG_NAMES and has_room:
            return error.message
        return _VALUE.sub("", error.message)

    def in_words(self) -> Iterator[str]:
        for kind, (first, *others) in self._first.items():
            text, count = placed(first), self._counts[kind]
            if others:
                lines = ", ".join(str(each.line) for each in (first, *others))
                text += f" ({count:,} rows: lines {lines}{', ...' * (count > _MOST_LISTED)})"
            yield text


def placed(remark: Remark) -> str:
    column = f", column {remark.column}" if remark.column else ""
    return f"line {remark.line}{column}: {remark.message}"


def _choices_named(message: str) -> Flags:
    return tuple((flag, blank) for flag, blank in _CHOICES.items() if flag in message)


def with_next_command(
    refusal: Invalid, file: Path, given: Flags, rehearse: Callable[[Flags, list[str]], object]
) -> Invalid:
    """The file is tried with the new flags, so that one command settles the later stops too."""
    if refusal.code in ("bad_flag", "unreadable_file", "file_too_large"):
        return refusal
    lines, flags, tried = [refusal.message], _extended(given, refusal), given
    said = set(_told(refusal))
    for _ in range(_MOST_REHEARSALS if file.is_file() else 0):
        if flags == tried or "NAME" in _blanks(flags):
            break
        tried = flags
        try:
            rehearse(tuple(_stood_in(flag, flags) for flag in flags), _unnamed(flags))
        except Invalid as later:
            flags = _extended(flags, later)
            if flags != tried or later.code != "bad_header":  # Which may be about a stand-in.
                lines += [f"After that: {text}" for text in _told(later) if text not in said]
                said.update(_told(later))
    if blanks := _blanks(flags):
        lines.append(f"Fill in {' and '.join(blanks)}, check the rest, and run:")
    else:
        lines.append("Fix that, and run:" if flags == given else "Check this guess, and run:")
    words = [word for flag in flags for word in flag if word]
    command = shlex.join(["renewals", "import", str(file), "--dry-run", *words])
    return Invalid(refusal.code, "\n".join([*lines, f"  {command}"]))


def _told(refusal: Invalid) -> list[str]:
    return list(refusal.in_words()) if isinstance(refusal, BadRows) else [refusal.message]


def _stood_in(flag: tuple[str, str], flags: Flags) -> tuple[str, str]:
    """Anything in place of a blank that lets a rehearsal get to the stops behind it."""
    name, value = flag
    left, _, right = value.partition("=")
    if name == "--column" and left == OURS:
        return "--ignore-column", right
    if name == "--column" and right == THEIRS:
        named = dict(it.split("=", 1) for option, it in flags if option == "--column")
        columns = (named.get(ours, ours) for ours in REQUIRED)
        return name, f"{left}={next((it for it in columns if it != THEIRS), THEIRS)}"
    if name == "--status" and right == OURS:
        return name, f"{left}=active"
    return name, _STAND_INS.get(name, value) if value in _BLANKS else value


def _unnamed(flags: Flags) -> list[str]:
    return [ours for ours in REQUIRED if ("--column", f"{ours}={THEIRS}") in flags]


def _extended(flags: Flags, refusal: Invalid) -> Flags:
    new = refusal.flags if isinstance(refusal, Stop) else _choices_named(refusal.message)
    settled = {name for name, _ in flags if name not in _REPEATABLE}
    return tuple(dict.fromkeys((*flags, *(flag for flag in new if flag[0] not in settled))))


def _blanks(flags: Flags) -> list[str]:
    return sorted({part for _, value in flags for part in value.split("=")} & _BLANKS)


def rows_in_words(bills: FirstBills) -> Iterator[str]:
    for reference, bill in bills.examples:
        if bill is None:
            yield f"{reference}: no bill to come"
        else:
            total, day = bill
            amount = f"{padded(total.amount, total.currency):,f} {total.currency}" if total else ""
            yield f"{reference}: {amount or 'renews for free'} on {day.day} {day:%B %Y}"
    for (plan, currency), ends in sorted(bills.prices.items()):
        prices = " to ".join(dict.fromkeys(f"{padded(each, currency):,f}" for each in ends))
        yield f"Plan {plan}: {prices} {currency} for one seat."
