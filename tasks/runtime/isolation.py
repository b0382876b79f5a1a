"""One bad row never stops the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar
from uuid import UUID

import structlog

from persistence.connection.database import Unavailable
from tasks.runtime.services import Locked, Services, TimedOut
from tasks.runtime.work import Work

T = TypeVar("T")
log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Raised:
    """The step raised for this id alone, and was rolled back."""

    id: UUID
    error: Exception


def isolating(
    services: Services,
    ids: Sequence[UUID],
    step: Callable[[Sequence[UUID], Work], list[T]],
    *,
    patience: float = 1,
    waits_once: bool = False,
    rehearsed: bool = False,
) -> Iterator[T | Raised]:
    """Do all of `ids` in one transaction. If that raises, halve them until the bad one is alone.

    A row that stays locked or times out yields nothing. With `waits_once`, nor does its group.
    """
    run = services.rehearse if rehearsed else partial(services.transact, patience=patience)
    groups = [ids] if ids else []
    while groups:
        group = groups.pop()
        try:
            yield from run(partial(step, group))
            continue
        except (Locked, TimedOut) as error:
            if waits_once and isinstance(error, Locked):
                continue
            if len(group) == 1:
                log.warning("row left for a later scan", id=str(group[0]), error=str(error))
        except Unavailable:
            raise
        except Exception as error:
            if len(group) == 1:
                yield Raised(group[0], error)
        if half := len(group) // 2:
            groups += [group[half:], group[:half]]
