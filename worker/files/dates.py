"""Dates as people write them. Where day and month could be either, the whole file decides."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from enum import StrEnum
from functools import lru_cache

from domain.errors import Invalid
from worker.files.zones import abbreviation_offset


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_TIME = re.compile(
    r"""(?:t|,?\s+(?:at\s+)?) (\d{1,2}) (?: :(\d\d) (?: :(\d\d) (?:[.,](\d+))? )?
                                           | (?=\s*[ap]\.?m) )
        \s* (?:([ap])\.?m\.?)? \s* (z|utc|gmt)? \s* (?:([+-])(\d{1,2}) (?::?(\d\d))?)?
        (?: \s? \(? (?P<abbreviation>[a-z]{3,4}) \)? | (?<=[+-]\d{4}) \s \([a-z\s]+\) )?
        (?P<year>\s\d{4})? $""",
    re.VERBOSE | re.ASCII,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4}) ?([-/.]) ?(\d{1,2}) ?\2 ?(\d{1,4})\.?", re.ASCII)
_COMPACT = re.compile(r"((?:19|2\d)\d\d)(\d\d)(\d\d)", re.ASCII)
# Seconds or milliseconds, from 1998 to 2128. Any shorter number is more likely a mistake.
_UNIX = re.compile(r"([1-4]\d{9}|9\d{8})(?:(\d{3})(?:\.0+)?|\.(\d{1,9}))?", re.ASCII)
_COMPACT_WITH_HOUR = re.compile(r"(19[89]|20[0-4])\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d")


def readings(text: str) -> dict[DateOrder, date]:
    """The day under each order that makes sense of it."""
    if instant := unix_time(text):
        return dict.fromkeys(DateOrder, instant.date())
    return _days(_split(text)[0])


def unix_time(text: str) -> datetime | None:
    match = _UNIX.fullmatch(text)
    if match is None or _COMPACT_WITH_HOUR.fullmatch(text):
        return None
    fraction = (match[2] or match[3] or "")[:6].ljust(6, "0")
    return datetime.fromtimestamp(int(match[1]), UTC).replace(microsecond=int(fraction))


def parse(text: str, orders: set[DateOrder], zone: tzinfo) -> tuple[datetime, bool]:
    """The instant, and whether the text named only a day. Raises ValueError with the fix."""
    if instant := unix_time(text):
        return instant.astimezone(zone), False
    day_text, clock = _split(text)
    possible = _days(day_text)
    if not possible:
        hint = "; format the column as dates" if text.replace(".", "").isdigit() else ""
        raise ValueError(f"{text!r} is not a date; write it like 2026-03-31{hint}")
    if orders != {DateOrder.YMD} and DateOrder.DMY in possible and re.search("[a-z]", day_text):
        orders = {DateOrder.DMY}  # 15-Jun-25 is how spreadsheets write the 15th.
    days = {day for order, day in possible.items() if order in orders}
    flags = " or ".join(
        f"--date-order {order}" for order in possible if order in orders or not days
    )
    if not days:
        raise ValueError(f"{text!r} needs {flags}, which the flag or the other dates rule out")
    if len(days) > 1:
        either = " or ".join(f"{day.day} {day:%B %Y}" for day in sorted(days))
        raise ValueError(f"{text!r} could be {either}; settle it with {flags}")
    try:
        at = _time(clock) if clock else time()
    except Invalid as refusal:
        fix = "write an offset like +05:30, or leave it out and give the zone by itself"
        raise ValueError(f"{text!r}: {fix}. {refusal.message}") from None
    except ValueError:
        raise ValueError(f"{text!r} has an impossible time; write it like 14:30:00") from None
    return datetime.combine(days.pop(), at, at.tzinfo or zone), clock is None


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    text = " ".join(text.lower().split())
    clock = _TIME.search(text)
    return (text[: clock.start()] + (clock["year"] or "") if clock else text), clock


@lru_cache(maxsize=8192)
def _days(text: str) -> dict[DateOrder, date]:
    if compact := _COMPACT.fullmatch(text):
        return _whatever_the_order(*compact.groups())
    if numeric := _NUMERIC.fullmatch(text):
        first, separator, second, third = numeric.groups()
        if len(first) == 4:
            return _whatever_the_order(first, second, third)
        found = {
            DateOrder.DMY: _day(third, second, first),
            DateOrder.MDY: _day(third, first, second),
            DateOrder.YMD: _day(first, second, third) if separator != "." else None,
        }
        return {order: day for order, day in found.items() if day}
    words = re.findall(
        r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    )
    months = [word for word in words if word in _MONTH_NUMBERS]
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    if len(words) == 3 and len(months) == 1 and len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        month = str(_MONTH_NUMBERS[months[0]])
        found = {**_whatever_the_order(year, month, day)}
        if len(day) == len(year) == 2 and words[1] in months:
            found[DateOrder.YMD] = _day(day, month, year)
        return {order: day for order, day in found.items() if day}
    return {}


def _whatever_the_order(year: str, month: str, day: str) -> dict[DateOrder, date]:
    found = _day(year, month, day)
    return dict.fromkeys(DateOrder, found) if found else {}


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) in (2, 4) and len(day) <= 2:
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # As POSIX does.
        with suppress(ValueError):
            return date(century + int(year), int(month), int(day))
    return None


def _time(clock: re.Match[str]) -> time:
    hour, minute, second, fraction, half, utc, sign, hours_off, minutes_off = clock.groups("")[:9]
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(hour)
    offset = timedelta(hours=int(hours_off or 0), minutes=int(minutes_off or 0))
    zone = timezone(-offset if sign == "-" else offset) if utc or sign else None
    if zone is None and clock["abbreviation"]:
        zone = timezone(abbreviation_offset(clock["abbreviation"]))
    return time(
        int(hour) % 12 + 12 * (half == "p") if half else int(hour),
        int(minute or 0),
        int(second or 0),
        int(fraction[:6].ljust(6, "0")),
        zone,
    )
