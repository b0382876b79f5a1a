"""The templates, and how they write values. Everything is escaped."""

from datetime import UTC, datetime
from decimal import Decimal
from urllib.parse import urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from domain.states import OperationKind, OperationStatus
from tasks.health import span


def _when(instant: datetime | None) -> str:
    return "" if instant is None else f"{instant.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def _number(value: int | Decimal | None) -> str:
    return "" if value is None else f"{Decimal(value):,f}"


def _link(path: str, fields: dict[str, str], **changes: object) -> str:
    return f"{path}?{urlencode(fields | changes)}".rstrip("?")


templates = Environment(
    loader=PackageLoader("worker.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
templates.filters.update(when=_when, number=_number, span=span)
templates.globals.update(link=_link, zip=zip, statuses=OperationStatus, kinds=OperationKind)
