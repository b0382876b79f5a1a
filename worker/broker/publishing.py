"""Celery as the broker of the use cases."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any
from uuid import UUID, uuid4

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from persistence.connection.database import Unavailable
from tasks.runtime.broker import Queue
from tasks.runtime.settings import Settings
from worker.broker.app import DELIVER_EVENT, RENEW, RENEW_MANY, SCAN, celery_app, without_passwords

_MARKS = "renewals.marks"  # A hash, since Kombu puts its prefix before HGET but not before GET.
_PUBLISH_TIMEOUT = 1.0  # Giving up costs one scan interval; waiting holds up a caller.


class CeleryBroker:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._lock = threading.Lock()
        self._open: Any = None

    def publish(self, queue: Queue, messages: Sequence[Sequence[UUID]]) -> None:
        with self._producer() as producer, producer.batch():
            for message in messages:
                ids = [str(each) for each in message]
                name = DELIVER_EVENT if queue is Queue.EVENTS else RENEW
                name, args = (name, ids) if len(ids) == 1 else (RENEW_MANY, [ids])
                self._send(producer, queue, name, args)

    def request_scan(self, after: float = 0, until_tick: float = 0) -> None:
        with self._producer() as producer:
            self._send(producer, Queue.TICKS, SCAN, [until_tick], countdown=after)

    def depth(self, queue: Queue) -> int:
        with self._producer() as producer:
            return int(producer.channel.queue_declare(queue.value).message_count)

    def shared_queues(self) -> frozenset[Queue]:
        with self._producer() as producer:
            return frozenset(producer.channel.shared_queues())

    def mark(self, name: UUID) -> int:
        with self._producer() as producer:
            return int(producer.channel.client.hget(_MARKS, str(name)) or 0)

    def set_mark(self, name: UUID, height: int) -> None:
        with self._producer() as producer:
            producer.channel.client.hset(_MARKS, str(name), height)

    def close(self) -> None:
        if self._open is not None:
            self._open.connection.collect()
            self._open = None

    def _send(
        self, producer: Any, queue: Queue, name: str, args: Sequence[object], countdown: float = 0
    ) -> None:
        """From ready-made parts: `send_task` would look up routes and options for each message."""
        task = self._app.amqp.as_task_v2(
            str(uuid4()),
            name,
            tuple(args),
            countdown=countdown,
            argsrepr=repr(args)[:400],
            kwargsrepr="{}",
            ignore_result=True,
        )
        producer.publish(
            task.body,
            routing_key=queue.value,
            headers=task.headers,
            serializer="json",
            **task.properties,
        )

    @cached_property
    def _app(self) -> Celery:
        return celery_app(self._settings, _PUBLISH_TIMEOUT, max_retries=0)

    @contextmanager
    def _producer(self) -> Iterator[Any]:
        if not self._lock.acquire(timeout=_PUBLISH_TIMEOUT):
            raise Unavailable("The broker is too slow to answer.")
        try:
            if self._open is None:
                self._open = self._app.amqp.Producer(self._app.connection_for_write())
            yield self._open
        except (KombuError, RedisError, OSError) as error:
            self.close()
            cause = without_passwords(error, self._settings)
            message = f"The broker is unreachable ({cause}). Check it, and RENEWALS_BROKER_URL."
            raise Unavailable(message) from None
        finally:
            self._lock.release()
