"""The templates, and how they write values. Everything is escaped."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from domain.calendar import Term, parse_term
from domain.catalog.terms import Money
from domain.errors import Invalid
from domain.model.states import OperationKind, OperationStatus
from tasks.reports.health import span
from worker.views.status_words import BILL_WORDS, bill_word, status_word


def _when(instant: datetime | None) -> str:
    return "" if instant is None else f"{instant.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def _number(value: int | Decimal | None) -> str:
    return "" if value is None else f"{Decimal(value):,f}"


def _duration(length: timedelta | str) -> str:
    """A wait, or an ISO 8601 term, in words."""
    term = parse_term(length) if isinstance(length, str) else Term(0, 0, length)
    years, months = divmod(term.months, 12)
    minutes, seconds = divmod(term.time.seconds + term.time.microseconds / 1e6, 60)
    counts = (years, months, term.days + term.time.days, *divmod(minutes, 60), seconds)
    units = ("year", "month", "day", "hour", "minute", "second")
    parts = [
        f"{n:g} {unit}{'' if n == 1 else 's'}" for n, unit in zip(counts, units, strict=True) if n
    ]
    return " ".join(parts) or "none"


def cash(money: Money | None) -> str:
    return "" if money is None else f"{money.amount:,f} {money.currency}"


# What stands in quotes was typed by the user, and is matched only to be passed over.
_FOR_PROGRAMS = re.compile(
    r"""(?<!\w)(?:'[^']*'|"[^"]*")|`(?P<command>[^`]+)`"""
    r"|\b(?P<instant>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z)"
    r"|\b(?P<term>P(?=T?\d)(?:\d+[YMWD])*(?:T(?:[\d.]+[HMS])+)?)\b"
)


def moment(instant: datetime) -> str:
    """For a sentence. Like every time on a page, it is in UTC."""
    at = instant.astimezone(UTC)
    time = f" at {at:%H:%M:%S}".removesuffix(":00").removesuffix(" at 00:00")
    return f"{at.day} {at:%B %Y}{time}"


def plain(message: str) -> Markup:
    """A message that the API and the command line share, as a page says it."""
    parts, done = [], 0
    for found in _FOR_PROGRAMS.finditer(message):
        parts += [escape(message[done : found.start()]), escape(_reworded(found))]
        done = found.end()
    return Markup().join([*parts, message[done:]])


def _reworded(found: re.Match[str]) -> str:
    if found["command"]:
        return Markup("<code>{}</code>").format(found["command"])
    with suppress(ValueError, Invalid):  # It only looked like one.
        if found["instant"]:
            return moment(datetime.fromisoformat(found["instant"]))
        if found["term"]:
            return _duration(found["term"])
    return found[0]


def code_in_words(code: str) -> str:
    """A code of another shape than ours is somebody's own text."""
    return code.replace("_", " ").capitalize() if re.fullmatch(r"[a-z][a-z0-9_]*", code) else code


def _link(path: str, fields: dict[str, str], **changes: object) -> str:
    return f"{path}?{urlencode(fields | changes)}".rstrip("?")


templates = Environment(
    loader=PackageLoader("worker.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters.update(when=_when, number=_number, span=span, duration=_duration, cash=cash)
templates.filters.update(plain=plain, code_in_words=code_in_words)
templates.globals.update(
    link=_link,
    zip=zip,
    status_word=status_word,
    bill_word=bill_word,
    bill_words=BILL_WORDS,
    statuses=OperationStatus,
    kinds=OperationKind,
)
