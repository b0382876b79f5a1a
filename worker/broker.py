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

from persistence.database import Unavailable
from tasks.broker import Queue
from tasks.settings import Settings
from worker.config import required

SCAN = "renewals.scan"
RENEW = "renewals.renew"
RENEW_MANY = "renewals.renew_many"
DELIVER_EVENT = "renewals.deliver_event"

_PUBLISH_TIMEOUT = 1.0  # Giving up costs one scan interval; waiting holds up a caller.


def celery_app(settings: Settings, timeout: float, **transport: object) -> Celery:
    url = required(settings.broker_url, "RENEWALS_BROKER_URL")
    if url.startswith("rediss:") and "ssl_cert_reqs" not in url:
        # Left alone, Kombu would accept any certificate.
        url += ("&" if "?" in url else "?") + "ssl_cert_reqs=required"
    app = Celery("renewals", broker=url, set_as_current=False)
    app.conf.update(
        timezone="UTC",
        task_ignore_result=True,
        task_default_queue=Queue.RENEWALS.value,
        task_queues={queue.value: {"exchange": "", "routing_key": queue.value} for queue in Queue},
        task_publish_retry=False,
        broker_transport_options={
            # Both default to waiting for ever.
            "socket_timeout": timeout,
            "socket_connect_timeout": timeout,
            "socket_keepalive": True,
            # The scan finds lost messages within a lease, so Redis need not track them.
            "ack_emulation": False,
            "priority_steps": [0],
            **transport,
        },
    )
    return app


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
                # Ready-made parts: `send_task` would look up routes and options for each message.
                task = self._app.amqp.as_task_v2(
                    str(uuid4()),
                    name,
                    tuple(args),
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

    def depth(self, queue: Queue) -> int:
        with self._producer() as producer:
            return int(producer.channel.queue_declare(queue.value).message_count)

    def close(self) -> None:
        if self._open is not None:
            self._open.connection.collect()
            self._open = None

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
            message = f"The broker is unreachable ({error}). Check it, and RENEWALS_BROKER_URL."
            raise Unavailable(message) from None
        finally:
            self._lock.release()
