"""Structured logs on standard error: JSON, unless a person is watching."""

import logging
import os
import re
import sys
from contextlib import suppress
from io import UnsupportedOperation
from typing import Any, TextIO, cast

import structlog
from pydantic import SecretStr
from structlog.typing import Processor

from tasks.runtime.broker_url import parse_broker_url
from tasks.runtime.settings import Settings, signing_secrets

_URL_SECRET = re.compile(r"(?<=://)[^/@\s\"]*:[^/\s\"]*(?=@)|(?<=access_token=)[^&\s\"]+", re.I)
_CUSTOMER_TOKEN = re.compile(r"(?<=/customer/)[\w-]{40,}|(?<=/customer/checkout/)[\w-]{32,}")


class _Lossy:
    """Drops what cannot be written, as on a full disk or a closed pipe, so that work goes on.

    It passes the stream's buffer by: a line left there would fail the next fork, and the exit.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            try:
                descriptor = self._stream.fileno()
            except UnsupportedOperation:
                self._stream.write(text)
                return
            left = text.encode(errors="backslashreplace")
            while left:
                left = left[os.write(descriptor, left) :]

    def flush(self) -> None:
        """Nothing is held back."""


def configure_logs(settings: Settings) -> None:
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
    ]
    render, stream = _renderer(settings), cast("TextIO", _Lossy(sys.stderr))
    structlog.configure(
        processors=[*shared, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(stream),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(stream)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.stdlib.add_logger_name, *shared],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
        )
    )
    # Libraries log each task and each URL below this level.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)


def _secrets(settings: Settings) -> list[str]:
    """Longest first, as one may hold another. Hiding a short one would garble ordinary words."""
    found = {value.get_secret_value() for _, value in settings if isinstance(value, SecretStr)}
    for setting in filter(None, (settings.billing_secret, settings.events_secret)):
        found.update(signing_secrets(setting))
    if settings.broker_url:
        passwords = parse_broker_url(settings.broker_url.get_secret_value()).passwords
        # A password such as "renewals" would take that word out of every line.
        found.update(each for each in passwords if not (each.isalpha() and len(each) < 16))
    return sorted((each for each in found if len(each) >= 8), key=len, reverse=True)


def _renderer(settings: Settings) -> Processor:
    render: Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        render = structlog.dev.ConsoleRenderer(
            repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
    secrets = _secrets(settings)

    def without_secrets(logger: Any, method: str, event: Any) -> str:
        line = str(render(logger, method, event))
        for secret in secrets:
            line = line.replace(secret, "***")
        line = _CUSTOMER_TOKEN.sub("***", line) if "/customer/" in line else line
        return _URL_SECRET.sub("***", line) if "@" in line or "=" in line else line

    return without_secrets
