"""What an import says: the command to run after a stop, and a dry run's rows in words."""

import shlex
from collections.abc import Callable, Iterator
from pathlib import Path

from domain.catalog.currencies import padded
from domain.errors import Invalid
from tasks.importing.first_bills import FirstBills
from tasks.importing.rows import OURS, THEIRS, Flags, Stop

_LARGEST_REHEARSED = 2_000_000
_MOST_REHEARSALS = 5
_CHOICES = {
    "--date-order": "ORDER",
    "--encoding": "NAME",
    "--sheet": "NAME",
    "--hidden-rows": "CHOICE",
}
_BLANKS = {OURS, THEIRS, *_CHOICES.values()}
_REPEATABLE = ("--column", "--plan", "--status", "--ignore-column")


def choices_named(message: str) -> Flags:
    return tuple((flag, blank) for flag, blank in _CHOICES.items() if flag in message)


def with_next_command(
    refusal: Invalid, file: Path, given: Flags, rehearse: Callable[[Flags], object]
) -> Invalid:
    """A small file is tried with the new flags, so that one command settles the later stops too."""
    if refusal.code in ("bad_flag", "unreadable_file", "file_too_large"):
        return refusal
    lines, flags = [refusal.message], _extended(given, refusal)
    is_small = file.is_file() and file.stat().st_size <= _LARGEST_REHEARSED
    for _ in range(_MOST_REHEARSALS if is_small and flags != given else 0):
        if _blanks(flags):
            break
        try:
            rehearse(flags)
            break
        except Invalid as later:
            if (more := _extended(flags, later)) == flags:
                break
            flags = more
            if later.code != "invalid_file":  # Which has only a count to tell.
                lines.append(f"After that: {later.message}")
    if blanks := _blanks(flags):
        lines.append(f"Fill in {' and '.join(blanks)}, check the rest, and run:")
    else:
        lines.append("Fix that, and run:" if flags == given else "Check this guess, and run:")
    words = ["renewals", "import", str(file), "--dry-run", *(it for flag in flags for it in flag)]
    return Invalid(refusal.code, "\n".join([*lines, f"  {shlex.join(words)}"]))


def _extended(flags: Flags, refusal: Invalid) -> Flags:
    new = refusal.flags if isinstance(refusal, Stop) else choices_named(refusal.message)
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
