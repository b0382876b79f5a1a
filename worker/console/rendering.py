"""The templates, and how they write values. Everything is escaped."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from domain.calendar import Term, parse_term
from domain.catalog.terms import Money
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


def _cash(money: Money | None) -> str:
    return "" if money is None else f"{money.amount:,f} {money.currency}"


def _link(path: str, fields: dict[str, str], **changes: object) -> str:
    return f"{path}?{urlencode(fields | changes)}".rstrip("?")


templates = Environment(
    loader=PackageLoader("worker.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters.update(when=_when, number=_number, span=span, duration=_duration, cash=_cash)
templates.globals.update(
    link=_link,
    zip=zip,
    status_word=status_word,
    bill_word=bill_word,
    bill_words=BILL_WORDS,
    statuses=OperationStatus,
    kinds=OperationKind,
)
