"""Step aside when another application uses one of our queues' names in the same Redis database.

Celery discards a task that it does not know. We put it back, and note in Redis that the queue is
shared. While the note lasts, every process of ours sends, counts and takes that queue's messages
under a key of its own. So we never meet the stranger's messages again, nor wait behind them.
"""

import json
import time
from collections import deque
from collections.abc import Collection
from typing import Any

import structlog
from kombu import Connection
from kombu.transport import redis

from tasks.runtime.broker import Queue, sharing_in_words

log = structlog.get_logger()

_NOTE = "renewals.shared-queues"
_NOTE_LASTS_MS = 24 * 3600 * 1000  # Then we try the plain key, as the stranger may have gone.
_TRUST_SECONDS = 1.0  # Reading the note for every message would double the trips to Redis.

# Outlives a connection, so that a message which Redis refused to take back is offered again.
_to_put_back: deque[tuple[str, bytes]] = deque()


def is_ours(message: bytes, task_names: Collection[str]) -> bool:
    try:
        return json.loads(message)["headers"]["task"] in task_names
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


class _SteppingAside(redis.Channel):
    _shared: frozenset[Queue] = frozenset()
    _trusted_until = 0.0

    def shared_queues(self: Any) -> frozenset[Queue]:
        with self.conn_or_acquire() as client:
            noted = client.smembers(_NOTE)
        return frozenset(queue for queue in Queue if queue.encode() in noted)

    def _q_for_pri(self: Any, queue: str, pri: int) -> str:
        if queue in tuple(Queue) and time.monotonic() > self._trusted_until:
            self._shared = self.shared_queues()
            self._trusted_until = time.monotonic() + _TRUST_SECONDS
        # Kombu finds a key's queue by cutting at its separator. We use no priorities.
        return f"{queue}{self.sep}renewals" if queue in self._shared else queue

    def _brpop_start(self: Any, timeout: float | None = None) -> None:
        self._put_back()
        self.client.set_response_callback("BRPOP", self._only_ours)
        super()._brpop_start(timeout)  # type: ignore[misc]  # The stubs leave it out.

    def _only_ours(self: Any, reply: Any, **_: object) -> Any:
        """Sees the bytes before Kombu does, which stops the worker if they are not its JSON."""
        if not reply:
            return None
        key, message = reply[0].decode().removeprefix(self.global_keyprefix), reply[1]
        own_tasks = self.connection.client.transport_options["own_tasks"]
        if key not in tuple(Queue) or is_ours(message, own_tasks):
            return reply
        _to_put_back.append((key, message))
        self._put_back()
        log.warning(sharing_in_words([Queue(key)]))
        return None

    def _put_back(self: Any) -> None:
        while _to_put_back:
            queue, message = _to_put_back[0]
            with self.conn_or_acquire() as client, client.pipeline() as together:
                together.rpush(queue, message)  # At the front, where it was.
                together.sadd(_NOTE, queue).pexpire(_NOTE, _NOTE_LASTS_MS).execute()
            _to_put_back.popleft()
            self._trusted_until = 0.0


class _SteppingAsideWithSentinel(_SteppingAside, redis.SentinelChannel):
    pass


class ConsiderateConnection(Connection):
    def create_transport(self) -> Any:
        transport: Any = super().create_transport()
        watched = isinstance(transport, redis.SentinelTransport)
        transport.Channel = _SteppingAsideWithSentinel if watched else _SteppingAside
        return transport
