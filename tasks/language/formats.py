"""Dates, money and a bill's lines, the same in mails and on pages."""

from datetime import datetime
from decimal import Decimal

from babel.dates import format_date, format_time
from babel.numbers import format_decimal

from domain.calendar import find_zone
from domain.catalog.currencies import padded
from domain.pricing.lines import Line, LineKind, Lines
from tasks.language.words import _, spoken


def day(instant: datetime, time_zone: str) -> str:
    return format_date(instant.astimezone(find_zone(time_zone)).date(), "long", spoken().formats)


def clock_time(instant: datetime, time_zone: str) -> str:
    zone = find_zone(time_zone)
    time = format_time(instant.astimezone(zone).time(), "short", locale=spoken().formats)
    return f"{time} ({zone.key.replace('_', ' ')})"


def money(amount: Decimal, currency: str) -> str:
    """Never rounded, and with the currency's code, since many currencies share a sign."""
    exact = padded(amount, currency).copy_sign(amount or 1)
    places = len(f"{exact:f}".partition(".")[2])
    formats = spoken().formats
    whole = formats.decimal_formats[None].pattern.partition(".")[0]
    pattern = f"{whole}.{'0' * places}" if places else whole
    return f"{format_decimal(exact, pattern, formats)} {currency}"


def itemized(lines: Lines, currency: str | None) -> list[str]:
    """Empty for a single line, which would only repeat the amount. An add-on is always named."""
    if not currency or (len(lines) < 2 and not addon_names(lines)):
        return []
    return [f"{_counted(line)}: {money(line.amount, currency)}" for line in lines]


def addon_names(lines: Lines) -> list[str]:
    return [_counted(line) for line in lines if line.kind is LineKind.ADDON]


def _counted(line: Line) -> str:
    ours = {LineKind.UNUSED: _("Unused time"), LineKind.CARRIED: _("Carried over")}
    name = ours.get(line.kind, line.description)
    count = format_decimal(line.quantity, locale=spoken().formats)
    return f"{count} x {name}" if line.quantity > 1 else name
