"""What the use cases need from the broker. A message is only a hint that carries ids."""

from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Protocol
from uuid import UUID


class Queue(StrEnum):
    """Each has its own workers, so that one kind of work cannot hold up another."""

    TICKS = "ticks"
    RENEWALS = "renewals"
    BILLING = "billing"
    EVENTS = "events"


class Broker(Protocol):
    """Each method raises Unavailable within seconds if the broker is away."""

    def publish(self, queue: Queue, messages: Sequence[Sequence[UUID]]) -> None: ...

    def request_scan(self, after: float = 0, until_tick: float = 0) -> None:
        """One scan between beat's ticks, in `after` seconds. It is given `until_tick`."""

    def depth(self, queue: Queue) -> int: ...

    def shared_queues(self) -> frozenset[Queue]:
        """Those on which a worker has lately met another application's message."""

    def mark(self, name: UUID) -> int:
        """A database's high-water mark, or 0 if the broker has none."""

    def set_mark(self, name: UUID, height: int) -> None: ...


def renewal_queue(*, priced: bool) -> Queue:
    return Queue.BILLING if priced else Queue.RENEWALS


def sharing_in_words(queues: Iterable[Queue]) -> str:
    return (
        f"Another application puts messages on our queues ({', '.join(sorted(queues))}), and its "
        "workers may discard ours: set RENEWALS_BROKER_PREFIX, or use another Redis database."
    )
