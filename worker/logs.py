"""Structured logs on standard error: JSON, unless a person is watching."""

import logging
import re
import sys
from typing import Any

import structlog
from pydantic import SecretStr
from structlog.typing import Processor

from tasks.settings import Settings

_URL_SECRET = re.compile(r"(?<=://)[^/@\s\"]*:[^/\s\"]*(?=@)|(?<=access_token=)[^&\s\"]+", re.I)


def configure_logs(settings: Settings) -> None:
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        structlog.processors.format_exc_info,
    ]
    render = _renderer(settings)
    structlog.configure(
        processors=[*shared, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[structlog.stdlib.add_logger_name, *shared],
            processors=[structlog.stdlib.ProcessorFormatter.remove_processors_meta, render],
        )
    )
    # Libraries log each task and each URL below this level.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.captureWarnings(True)


def _renderer(settings: Settings) -> Processor:
    render: Processor = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        render = structlog.dev.ConsoleRenderer(
            repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
    values = (value for _, value in settings if isinstance(value, SecretStr))
    secrets = [value.get_secret_value() for value in values if len(value) >= 8]

    def without_secrets(logger: Any, method: str, event: Any) -> str:
        line = str(render(logger, method, event))
        for secret in secrets:
            line = line.replace(secret, "***")
        return _URL_SECRET.sub("***", line) if "@" in line or "=" in line else line

    return without_secrets
