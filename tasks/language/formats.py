"""Dates, money and a bill's lines, the same in mails and on pages."""

from datetime import datetime
from decimal import Decimal

from babel.dates import format_date, format_time

from domain.calendar import find_zone
from domain.catalog.currencies import padded
from domain.pricing.lines import Line, LineKind, Lines
from tasks.language.words import _, number, spoken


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
    return f"{number(exact, places)} {currency}"


def itemized(lines: Lines, currency: str | None) -> list[str]:
    """Empty for a single line, which would only repeat the amount. An add-on is always named."""
    if not currency or (len(lines) < 2 and not addon_names(lines)):
        return []
    return [f"{counted(line)}: {money(line.amount, currency)}" for line in lines]


def addon_names(lines: Lines) -> list[str]:
    return [counted(line) for line in lines if line.kind is LineKind.ADDON]


def counted(line: Line) -> str:
    ours = {LineKind.UNUSED: _("Unused time"), LineKind.CARRIED: _("Carried over")}
    name = ours.get(line.kind, line.description)
    return f"{number(line.quantity)} x {name}" if line.quantity > 1 else name
