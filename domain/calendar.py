"""Where periods begin and end."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from domain.errors import Invalid

EARLIEST = datetime(1900, 1, 1, tzinfo=UTC)
LATEST = datetime(3000, 1, 1, tzinfo=UTC)

_DURATION = re.compile(
    r"P(?=.)(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,5})W)?(?:(\d{1,6})D)?"
    r"(?:T(?=.)(?:(\d{1,6})H)?(?:(\d{1,8})M)?(?:(\d{1,10}(?:\.\d{1,6})?)S)?)?",
    re.ASCII,
)
_AVERAGE_MONTH = timedelta(days=30.436875)


@dataclass(frozen=True, slots=True)
class Term:
    """Months and days run on the wall clock; hours and less are elapsed time."""

    months: int
    days: int
    time: timedelta

    @property
    def average_length(self) -> timedelta:
        return self.months * _AVERAGE_MONTH + timedelta(self.days) + self.time


@lru_cache(maxsize=256)
def parse_term(text: str) -> Term:
    match = _DURATION.fullmatch(text)
    if match is None:
        raise Invalid(
            "invalid_duration",
            f"{text!r} is not an ISO 8601 duration; write it like P1M, P1Y, P7D or PT30S",
        )
    years, months, weeks, days, hours, minutes = (int(part or 0) for part in match.groups()[:6])
    time = timedelta(hours=hours, minutes=minutes, seconds=float(match[7] or 0))
    return Term(12 * years + months, 7 * weeks + days, time)


def is_same_term(one: str, other: str) -> bool:
    return parse_term(one) == parse_term(other)


@cache
def _zone_names() -> dict[str, str]:
    # "localtime" would mean another zone on each machine.
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def find_zone(name: str) -> ZoneInfo:
    known = _zone_names().get(name.lower())
    if known is None:
        place = "/" + name.strip().lower().replace(" ", "_")
        meant = sorted(zone for key, zone in _zone_names().items() if key.endswith(place))
        advice = f"use {' or '.join(meant)}" if meant else "use a name like Europe/Berlin or UTC"
        message = f"{name!r} is not an IANA time zone; {advice}"
        raise Invalid("unknown_time_zone", message, "TimeZone")
    return ZoneInfo(known)


def checked_instant(instant: datetime, field: str) -> datetime:
    """The instant in UTC. One without a zone is taken to be in UTC already."""
    aware = instant if instant.tzinfo else instant.replace(tzinfo=UTC)
    if not EARLIEST <= aware < LATEST:
        raise Invalid("out_of_range", f"{field} must lie in the years 1900 to 2999", field)
    return aware.astimezone(UTC)


def share_left(starts_at: datetime, ends_at: datetime, at: datetime) -> Fraction:
    """Exactly, from 0 to 1."""
    left = ends_at - min(max(at, starts_at), ends_at)
    return Fraction(left // left.resolution, (ends_at - starts_at) // left.resolution)


def utc_text(instant: datetime) -> str:
    return instant.astimezone(UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True, slots=True)
class Calendar:
    anchor: datetime
    term: Term
    zone: ZoneInfo

    def boundary(self, index: int) -> datetime:
        """Always counted from the anchor, so that a short month does not shorten later ones."""
        term = self.term
        if index == 0 or not (term.months or term.days):
            return self.anchor + index * term.time
        local = self.anchor.astimezone(self.zone)
        year, month = divmod(12 * local.year + local.month - 1 + index * term.months, 12)
        day = local.day if local.day <= 28 else min(local.day, monthrange(year, month + 1)[1])
        # Date arithmetic resets fold to 0, which moves a skipped time forward by the gap
        # and takes the earlier of a repeated one.
        wall = local.replace(year, month + 1, day) + timedelta(index * term.days)
        return wall.astimezone(UTC) + index * term.time

    def index_at(self, instant: datetime) -> int:
        """The index of the last boundary at or before `instant`."""
        index = int((instant - self.anchor) / self.term.average_length)
        while self.boundary(index) > instant:
            index -= 1
        while self.boundary(index + 1) <= instant:
            index += 1
        return index
