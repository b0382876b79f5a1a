"""One bad row never stops the others."""

from collections.abc import Callable, Sequence
from typing import TypeVar
from uuid import UUID

import structlog

from persistence.connection.database import Unavailable
from tasks.runtime.services import Locked, TimedOut

T = TypeVar("T")
log = structlog.get_logger()


def isolating(
    ids: Sequence[UUID],
    together: Callable[[Sequence[UUID]], list[T]],
    failed_alone: Callable[[UUID, Exception], list[T]],
) -> list[T]:
    """Do all of `ids` at once. If that raises, halve them until the bad one stands alone."""
    try:
        return together(ids) if ids else []
    except Locked:
        if len(ids) == 1:
            log.warning("row is locked; left for a later scan", id=str(ids[0]))
            return []
    except TimedOut as error:
        if len(ids) == 1:
            log.warning("row timed out; left for a later scan", id=str(ids[0]), error=str(error))
            return []
    except Unavailable:
        raise
    except Exception as error:
        if len(ids) == 1:
            return failed_alone(ids[0], error)
    half = len(ids) // 2
    return [
        *isolating(ids[:half], together, failed_alone),
        *isolating(ids[half:], together, failed_alone),
    ]
